import { pemChunks, toPem } from './pem.js';

const LABEL = 'X509 CRL';
const OCTETS_PER_LINE = 48;

/** One CRL as PEM, holding no more of it than a piece at a time. */
export async function* crlPemOf(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const linesOf = (bytes: Uint8Array) => [...pemChunks(LABEL, bytes)].slice(1, -1);
  const [begin = '', end = ''] = pemChunks(LABEL, new Uint8Array());
  let rest: Uint8Array = new Uint8Array();
  yield begin;
  for await (const piece of pieces) {
    const bytes = Buffer.concat([rest, piece]);
    const whole = bytes.length - (bytes.length % OCTETS_PER_LINE);
    yield* linesOf(bytes.subarray(0, whole));
    rest = bytes.subarray(whole);
  }
  yield* linesOf(rest);
  yield end;
}

/** How much `crlPemOf` makes of `size` bytes. */
export function crlPemLength(size: number): number {
  return toPem(LABEL, new Uint8Array()).length + 4 * Math.ceil(size / 3) + Math.ceil(size / OCTETS_PER_LINE);
}
