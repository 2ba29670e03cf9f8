// Reads the two signed forms of S/MIME (RFC 8551 §3.5). No MIME library is used, because those decode the parts, and
// the signature covers their original bytes.
import { CrldError } from '../errors/crld-error.js';
import { asBuffer } from '../pki/bytes.js';
import { looksLikeDer } from '../pki/files/unpack.js';
import { printable } from '../pki/text.js';

export interface SignedMail {
  /** The CMS message, in base64 or binary. */
  readonly signature: Uint8Array;
  /** For multipart/signed: the first part, with each kind of line end that it may have been signed with. */
  readonly contentForms: readonly Uint8Array[];
}

const MAX_MAIL_BYTES = 256 * 2 ** 20;
const MAX_HEADER_BYTES = 2 ** 20;

/** Returns undefined if the input is not a MIME message. */
export function readSmime(input: Uint8Array): SignedMail | undefined {
  const bytes = asBuffer(input);
  const entity = looksLikeDer(bytes) ? undefined : readEntity(bytes);
  if (!entity) return undefined;
  if (/^application\/(x-)?pkcs7-(mime|signature)$/.test(entity.type))
    return { signature: entity.body, contentForms: [] };
  if (entity.type !== 'multipart/signed') {
    throw new CrldError(
      'UNSIGNED',
      `This mail is ${printable(entity.type.slice(0, 80))}, not a signed S/MIME message.`,
    );
  }
  if (bytes.length > MAX_MAIL_BYTES) throw new CrldError('LIMIT_EXCEEDED', 'The mail is over the limit of 256 MiB.');
  return splitSigned(entity.body, boundaryOf(entity.parameters));
}

/** Splits off the header, and reads its Content-Type. The transfer encoding is later told from the body's bytes. */
function readEntity(bytes: Buffer) {
  const start = bytes.toString('latin1', 0, MAX_HEADER_BYTES);
  const gap = /(^|\n)\r?\n/.exec(start);
  if (!gap) return undefined;
  const header = start.slice(0, gap.index).replace(/\r?\n(?=[ \t])/g, '');
  const [field, repeat] = header.split('\n').filter((line) => /^content-type[ \t]*:/i.test(line));
  if (field === undefined) return undefined;
  // A mail reader might go by the other one, and show what was not verified.
  if (repeat) throw malformed('it has two Content-Type fields');
  const [, type = '', parameters = ''] = /:\s*([^\s;(]*)(.*)/.exec(field) ?? [];
  return { type: type.toLowerCase(), parameters, body: bytes.subarray(gap.index + gap[0].length) };
}

function boundaryOf(parameters: string): string {
  const pairs = [...parameters.matchAll(/;\s*([\w*-]+)\s*=\s*(?:"([^"]*)"|([^\s;]+))/g)];
  const [pair, repeat] = pairs.filter(([, name]) => name?.toLowerCase() === 'boundary');
  const boundary = pair?.[2] ?? pair?.[3];
  if (!boundary || repeat) throw malformed('its Content-Type does not name one boundary');
  return boundary;
}

/** RFC 1847 §2.1: exactly two parts. RFC 2046 §5.1.1: the line end before a delimiter belongs to the delimiter. */
function splitSigned(body: Buffer, boundary: string): SignedMail {
  const [, first, second, closing, ...more] = `\n${body.toString('latin1')}`.split(`\n--${boundary}`);
  if (first === undefined || second === undefined || !closing?.startsWith('--') || more.length > 0) {
    throw malformed('it does not have exactly two parts and a closing boundary');
  }
  const [content, signature] = [afterDelimiter(first), afterDelimiter(second)];
  const attachment = readEntity(Buffer.from(signature, 'latin1'));
  if (!attachment || !/^application\/((x-)?pkcs7-signature|octet-stream)$/.test(attachment.type)) {
    throw new CrldError('WRONG_KIND', 'The second part of this mail is not an S/MIME signature. Is it OpenPGP?');
  }
  // RFC 8551 §3.1.1: text is signed with CRLF, even if a mailbox has since changed it to LF. Binary is signed as it is.
  const trimmed = content.replace(/\r$/, '');
  const forms = new Set([trimmed.replace(/\r?\n/g, '\r\n'), trimmed, content]);
  return { signature: attachment.body, contentForms: [...forms].map((form) => Buffer.from(form, 'latin1')) };
}

function afterDelimiter(part: string): string {
  const rest = /^[ \t]*\r?\n/.exec(part);
  if (!rest) throw malformed('a boundary has text after it');
  return part.slice(rest[0].length);
}

function malformed(problem: string): CrldError {
  return new CrldError('MALFORMED', `Malformed S/MIME message: ${problem}.`);
}
