import { CrldError } from '../../errors/crld-error.js';
import { asBuffer } from '../bytes.js';

export interface PemBlock {
  readonly label: string;
  /** The block's place in the text, its BEGIN and END lines included. */
  readonly start: number;
  readonly end: number;
  /** Decodes on demand, so that a private key next to a certificate is never touched. */
  decode(): Buffer;
}

const BEGIN = '-----BEGIN ';
const DASHES = '-----';
const OCTETS_PER_LINE = 48;
const LABEL = /^[\w #]+(?:-[\w #]+)*(?=-----)/;
/** In UTF-8: the no-break, narrow and zero-width spaces and the line separators of web pages, and a byte-order mark. */
const UNICODE_SPACES = /\xc2[\x85\xa0]|\xe2\x80[\x80-\x8d\xa8\xa9\xaf]|\xe3\x80\x80|\xef\xbb\xbf/g;
/** What joins lines that are each in quotes, as in a JSON array or a program, and what marks them in a mail reply. */
const LINE_QUOTING = /["'][\s,+]*["']|^[ \t]*>[ >]*/gm;

/** Finds the blocks of RFC 7468, ignoring any text around them. */
export function findPemBlocks(text: Buffer): PemBlock[] {
  return [...eachPemBlock(text, raise)];
}

/** If `onFault` returns, the search goes on after a broken block. */
export function* eachPemBlock(text: Buffer, onFault: (fault: CrldError) => void): Generator<PemBlock> {
  for (let start = text.indexOf(BEGIN); start >= 0; ) {
    const labelStart = start + BEGIN.length;
    const label = LABEL.exec(text.toString('latin1', labelStart, labelStart + 64))?.[0];
    const bodyStart = label === undefined ? labelStart : labelStart + label.length + DASHES.length;
    const next = text.indexOf(BEGIN, bodyStart);
    const endLine = `-----END ${label}${DASHES}`;
    // An END line may share its last dashes with the next BEGIN line.
    const bodyEnd = text.subarray(0, next < 0 ? text.length : next + DASHES.length).indexOf(endLine, bodyStart);
    if (label === undefined) onFault(new CrldError('TRUNCATED', 'A PEM block has a broken BEGIN line. Copy it again.'));
    else if (bodyEnd < 0)
      onFault(new CrldError('TRUNCATED', `The PEM block "${label}" is truncated: it has no END line. Get it again.`));
    else {
      const decode = () => decodeBody(label, text.toString('latin1', bodyStart, bodyEnd));
      yield { label, start, end: bodyEnd + endLine.length, decode };
    }
    start = next;
  }
}

function decodeBody(label: string, latin1: string): Buffer {
  const der = decodeBase64(latin1) ?? decodeBase64(latin1.replace(LINE_QUOTING, ''));
  if (der) return der;
  throw new CrldError('MALFORMED', `The PEM block "${label}" holds text that is not base64. Copy it again.`);
}

export function raise(fault: CrldError): never {
  throw fault;
}

/** Undefined unless `latin1` is base64. Line ends may be written `\n`, as in JSON and environment variables. */
export function decodeBase64(latin1: string): Buffer | undefined {
  const isBase64 = (text: string) => !/[^A-Za-z0-9+/=\s]/.test(text);
  if (isBase64(latin1)) return Buffer.from(latin1, 'base64');
  const text = latin1.replace(/\\[rn]/g, '').replace(UNICODE_SPACES, '');
  return isBase64(text) ? Buffer.from(text, 'base64') : undefined;
}

export function toPem(label: string, der: Uint8Array): string {
  return [...pemChunks(label, der)].join('');
}

export function certificatesToPem(certificates: readonly Uint8Array[]): string {
  return certificates.map((der) => toPem('CERTIFICATE', der)).join('');
}

/** The PEM text in pieces, for what is too large to build as one string without a stall. */
export function* pemChunks(label: string, der: Uint8Array): Generator<string> {
  const bytes = asBuffer(der);
  const step = OCTETS_PER_LINE * 4096;
  yield `${BEGIN}${label}${DASHES}\n`;
  for (let at = 0; at < bytes.length; at += step) {
    yield bytes.toString('base64', at, at + step).replace(/.{1,64}/g, '$&\n');
  }
  yield `-----END ${label}${DASHES}\n`;
}
