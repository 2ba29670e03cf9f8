import { MAX_SERIAL_OCTETS } from '../pki/certificates/serial.js';
import type { EntryCursor } from '../pki/crls/entries.js';
import { hashOf } from './layout.js';

const MAX_LIMBS = MAX_SERIAL_OCTETS / 8;

/**
 * A serial as shards hold it: a sign, and the words of the value (of its complement, if negative) without leading
 * zeros. One key is set again and again, so neither ingest nor a lookup allocates for it.
 */
export class SerialKey {
  private readonly limbs = new BigUint64Array(MAX_LIMBS + 1);
  readonly words = new Uint32Array(this.limbs.buffer);
  /** Twice the number of words, plus one if negative. */
  shape = 0;
  hash = 0;

  /** A value too long for any CRL entry gets a shape that no table has. */
  setValue(serial: bigint): void {
    const negative = serial < 0n;
    let rest = negative ? ~serial : serial;
    let limbs = 0;
    while (rest > 0xffff_ffff_ffff_ffffn && limbs < MAX_LIMBS) {
      this.limbs[limbs++] = rest; // Storing keeps the low 64 bits.
      rest >>= 64n;
    }
    this.limbs[limbs] = limbs < MAX_LIMBS ? rest : 1n;
    this.finish(2 * limbs + 2, negative);
  }

  setEntry({
    bytes,
    serialStart: start,
    serialEnd: end,
  }: Pick<EntryCursor, 'bytes' | 'serialStart' | 'serialEnd'>): void {
    const { words } = this;
    const negative = (bytes[start] ?? 0) >= 0x80;
    const flip = negative ? -1 : 0;
    let width = 0;
    let at = end;
    for (; at - 4 >= start; at -= 4) {
      const word =
        ((bytes[at - 4] ?? 0) << 24) |
        ((bytes[at - 3] ?? 0) << 16) |
        ((bytes[at - 2] ?? 0) << 8) |
        (bytes[at - 1] ?? 0);
      words[width++] = word ^ flip;
    }
    let top = 0;
    for (let index = start; index < at; index++) top = (top << 8) | (((bytes[index] ?? 0) ^ flip) & 0xff);
    words[width++] = top;
    this.finish(width, negative);
  }

  private finish(paddedWidth: number, negative: boolean): void {
    let width = paddedWidth;
    while (width > 1 && this.words[width - 1] === 0) width--;
    this.shape = 2 * width + (negative ? 1 : 0);
    this.hash = hashOf(this.words, this.shape);
  }
}
