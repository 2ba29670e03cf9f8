// Recognises DER where no length or BEGIN line says that it starts: inside other text, or after a truncated element.
import { parseCrl } from '../crls/crl.js';
import { Tag } from '../der/reader.js';

const MAX_FAILED_PARSES = 100;
/** An Ed25519 signature alone is this long, so no CRL is shorter. */
const SHORTEST_CRL = 64;

/** Whether the first bytes are those of a certificate, a CRL or a PKCS#7 bundle. */
export function startsLikeSigned(bytes: Uint8Array): boolean {
  const content = contentOfSequence(bytes, 0);
  if (content < 0) return false;
  // A short length could also be a letter after the digit "0", so more must fit.
  if ((bytes[1] ?? 0) < 0x80) return startsLikeCrl(bytes, 0);
  return bytes[content] === Tag.Sequence || bytes[content] === Tag.Oid;
}

/** Every CRL that parses, at any offset. They may overlap, since a truncated one runs on into its neighbour. */
export function findCrlsWithin(bytes: Uint8Array): Uint8Array[] {
  const found: Uint8Array[] = [];
  let failures = 0;
  // Each is hashed and verified later, so overlaps must not multiply the work.
  let bytesLeft = 2 * bytes.length;
  for (let at = 0; at < bytes.length && failures < MAX_FAILED_PARSES; at++) {
    if (bytes[at] !== Tag.Sequence || !startsLikeCrl(bytes, at)) continue;
    const end = endOfSequence(bytes, at);
    if (end > bytes.length || end - at < SHORTEST_CRL || end - at > bytesLeft) continue;
    try {
      found.push(parseCrl(bytes.subarray(at, end)).der);
      bytesLeft -= end - at;
    } catch {
      failures++;
    }
  }
  return found;
}

/** RFC 5280 §5.1: a SEQUENCE in a SEQUENCE, an optional version, and then the algorithm. */
function startsLikeCrl(bytes: Uint8Array, at: number): boolean {
  const body = contentOfSequence(bytes, contentOfSequence(bytes, at));
  if (body < 0) return false;
  const algorithm = contentOfSequence(bytes, bytes[body] === Tag.Integer ? body + 3 : body);
  return algorithm >= 0 && bytes[algorithm] === Tag.Oid;
}

/** Where the content starts, or -1 if there is no SEQUENCE here. */
function contentOfSequence(bytes: Uint8Array, at: number): number {
  if (at < 0 || bytes[at] !== Tag.Sequence) return -1;
  const length = bytes[at + 1] ?? 0;
  return length < 0x80 ? at + 2 : length <= 0x84 ? at + 2 + (length & 0x7f) : -1;
}

function endOfSequence(bytes: Uint8Array, at: number): number {
  const content = contentOfSequence(bytes, at);
  if (content === at + 2) return content + ((bytes[at + 1] ?? 0) & 0x7f);
  return content + bytes.subarray(at + 2, content).reduce((length, byte) => length * 256 + byte, 0);
}
