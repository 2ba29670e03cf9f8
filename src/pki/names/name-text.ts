import { CrldError } from '../../errors/crld-error.js';
import { Tag } from '../der/reader.js';
import { element, oid, sequence } from '../der/writer.js';
import { type Name, parseName, SHORT_NAMES } from './name.js';

const ATTRIBUTE = /\s*([\w.]+)\s*=((?:\\.|[^\\,+])*)([,+]|$)/gsy;
const MAX_LENGTH = 16_384;

/** The reverse of `Name.toString`: RFC 4514, which puts the most specific part first. */
export function nameFromText(text: string): Name {
  if (text.length > MAX_LENGTH) {
    throw new CrldError('LIMIT_EXCEEDED', `The name is over the limit of ${MAX_LENGTH} characters. Pass it as DER.`);
  }
  const rdns: Buffer[] = [];
  let attributes: Buffer[] = [];
  let finished = false;
  for (const [, type = '', value = '', separator] of text.matchAll(ATTRIBUTE)) {
    const known = Object.keys(SHORT_NAMES).find((id) => SHORT_NAMES[id]?.toLowerCase() === type.toLowerCase());
    attributes.push(sequence(oid(known ?? type), encodeValue(value)));
    finished = separator === '';
    if (separator === '+') continue;
    rdns.unshift(element(Tag.Set, ...attributes));
    attributes = [];
  }
  if (!finished) {
    throw new CrldError('INVALID_ARGUMENT', `${JSON.stringify(text)} is not a name such as "CN=Fleet CA,O=Example".`);
  }
  return parseName(sequence(...rdns));
}

function encodeValue(value: string): Buffer {
  if (/^#([0-9a-f]{2})+$/i.test(value)) return Buffer.from(value.slice(1), 'hex');
  const pieces = [...value.matchAll(/\\([0-9a-f]{2})|\\?(.)/gisu)];
  return element(
    Tag.Utf8String,
    ...pieces.map(([, hex, plain = '']) => Buffer.from(hex ?? plain, hex ? 'hex' : 'utf8')),
  );
}
