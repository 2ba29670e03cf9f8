import { CrldError } from '../../errors/crld-error.js';
import { serialFromBytes } from '../certificates/serial.js';
import { decodeTime } from '../time.js';

export const Tag = {
  Boolean: 0x01,
  Integer: 0x02,
  BitString: 0x03,
  OctetString: 0x04,
  Null: 0x05,
  Oid: 0x06,
  Enumerated: 0x0a,
  Utf8String: 0x0c,
  NumericString: 0x12,
  PrintableString: 0x13,
  TeletexString: 0x14,
  Ia5String: 0x16,
  UtcTime: 0x17,
  GeneralizedTime: 0x18,
  VisibleString: 0x1a,
  UniversalString: 0x1c,
  BmpString: 0x1e,
  Sequence: 0x30,
  Set: 0x31,
} as const;

/** The tag `[n]` of a primitive value. */
export const primitive = (n: number): number => 0x80 | n;
/** The tag `[n]` of a constructed value, or of any EXPLICIT one. */
export const constructed = (n: number): number => 0xa0 | n;

const MAX_DEPTH = 32;
const MAX_INTEGER_OCTETS = 1024;
const MAX_OID_OCTETS = 128;
const INDEFINITE = 0x80;

/**
 * A bounded cursor over DER. Everything it returns is a view of the input, so a signature is always checked on the
 * original bytes. Methods that take a `decode` function reject whatever that function leaves unread.
 */
export class DerReader {
  offset = 0;
  /** Where the element being decoded ends. Nothing is read past it. */
  end: number;
  private depth = 0;

  /**
   * @param subject names the input in errors
   * @param allowBer accepts the indefinite and padded lengths that PKCS#7 wrappers have
   */
  constructor(
    readonly bytes: Uint8Array,
    private readonly subject: string,
    private readonly allowBer = false,
  ) {
    this.end = bytes.length;
  }

  get done(): boolean {
    return this.offset >= this.end;
  }

  /** The next tag, or -1 at the end. */
  peek(): number {
    return this.offset < this.end ? (this.bytes[this.offset] ?? -1) : -1;
  }

  fail(problem: string): never {
    throw new CrldError('MALFORMED', `Malformed ${this.subject}: ${problem} at byte ${this.offset}.`);
  }

  /** Steps over a tag and its length, and returns where the content ends. It allocates nothing. */
  open(tag: number): number {
    const { bytes, offset } = this;
    if (offset + 2 > this.end || bytes[offset] !== tag) this.failOnTag(tag);
    const length = bytes[offset + 1] ?? 0;
    if (length >= 0x80) return this.openLong(length & 0x7f);
    if (offset + 2 + length > this.end) this.failOnLength(length);
    this.offset = offset + 2;
    return offset + 2 + length;
  }

  /** Decodes the content of the next element. */
  within<T>(tag: number, decode: (reader: DerReader) => T): T {
    this.descend();
    const value = this.isIndefinite(tag) ? this.withinIndefinite(decode) : this.upTo(this.open(tag), decode);
    this.depth--;
    return value;
  }

  sequence<T>(decode: (reader: DerReader) => T): T {
    return this.within(Tag.Sequence, decode);
  }

  optional<T>(tag: number, decode: (reader: DerReader) => T): T | undefined {
    return this.peek() === tag ? this.within(tag, decode) : undefined;
  }

  /** Decodes items up to the end of the current element. */
  rest<T>(item: (reader: DerReader) => T): T[] {
    const items: T[] = [];
    while (!this.done) items.push(item(this));
    return items;
  }

  /** A SEQUENCE OF, or with another tag a SET OF. */
  list<T>(item: (reader: DerReader) => T, tag: number = Tag.Sequence): T[] {
    return this.within(tag, () => this.rest(item));
  }

  /** Decodes the next element, and also returns its encoding. */
  capture<T>(decode: (reader: DerReader) => T): { value: T; der: Uint8Array } {
    const start = this.offset;
    const value = decode(this);
    return { value, der: this.bytes.subarray(start, this.offset) };
  }

  /** The content of the next element. */
  content(tag: number): Uint8Array {
    const end = this.open(tag);
    const start = this.offset;
    this.offset = end;
    return this.bytes.subarray(start, end);
  }

  /** The next element whole, with its tag and length. */
  raw(tag: number = this.peek()): Uint8Array {
    const start = this.offset;
    this.skip(tag);
    return this.bytes.subarray(start, this.offset);
  }

  skip(tag: number = this.peek()): void {
    if ((tag & 0x1f) === 0x1f && !this.done) this.fail('a multi-byte tag');
    if (this.isIndefinite(tag)) this.skipIndefinite();
    else this.offset = this.open(tag);
  }

  skipRest(): void {
    while (!this.done) this.skip();
  }

  integer(tag: number = Tag.Integer): bigint {
    const content = this.content(tag);
    if (content.length === 0 || content.length > MAX_INTEGER_OCTETS) this.fail(`a ${content.length}-byte integer`);
    return serialFromBytes(content);
  }

  /** A version, count or enumeration: never negative, and capped where a number stays exact. */
  natural(tag: number = Tag.Integer): number {
    const value = this.integer(tag);
    if (value < 0n) this.fail('a negative count');
    return Math.min(Number(value), Number.MAX_SAFE_INTEGER);
  }

  /** A BOOLEAN DEFAULT FALSE. DER omits a false one (X.690 §11.5), but real CAs write it out. */
  flag(tag: number = Tag.Boolean): boolean {
    if (this.peek() !== tag) return false;
    if (this.open(tag) !== this.offset + 1) this.fail('a boolean that is not one byte');
    return this.bytes[this.offset++] !== 0;
  }

  oid(tag: number = Tag.Oid): string {
    const end = this.open(tag);
    if (end === this.offset || end - this.offset > MAX_OID_OCTETS) this.fail('an object identifier of a bad length');
    const first = this.arc(end);
    let text = first < 80 ? `${Math.floor(Number(first) / 40)}.${Number(first) % 40}` : `2.${BigInt(first) - 80n}`;
    while (this.offset < end) text += `.${this.arc(end)}`;
    return text;
  }

  bitString(tag: number = Tag.BitString): { bytes: Uint8Array; unusedBits: number } {
    const content = this.content(tag);
    const unusedBits = content[0] ?? 8;
    if (unusedBits > 7) this.fail('a bad bit string');
    return { bytes: content.subarray(1), unusedBits };
  }

  /** A named bit list as a mask, in which bit n of the list is `1 << n`. */
  bitMask(tag: number = Tag.BitString): number {
    const { bytes, unusedBits } = this.bitString(tag);
    let mask = 0;
    for (let bit = 0; bit < Math.min(16, bytes.length * 8 - unusedBits); bit++) {
      if ((bytes[bit >> 3] ?? 0) & (0x80 >> (bit & 7))) mask |= 1 << bit;
    }
    return mask;
  }

  get atTime(): boolean {
    return this.peek() === Tag.UtcTime || this.peek() === Tag.GeneralizedTime;
  }

  /** A UTCTime or GeneralizedTime, in milliseconds since the epoch. */
  time(): number {
    const generalized = this.peek() === Tag.GeneralizedTime;
    const end = this.open(generalized ? Tag.GeneralizedTime : Tag.UtcTime);
    const time = decodeTime(this.bytes, this.offset, end, generalized ? 4 : 2);
    if (Number.isNaN(time)) this.fail('an invalid date');
    this.offset = end;
    return time;
  }

  /** Decodes exactly the bytes from here to `end`. */
  upTo<T>(end: number, decode: (reader: DerReader) => T): T {
    const outerEnd = this.end;
    this.end = end;
    const value = decode(this);
    if (this.offset !== end) this.fail('unexpected trailing data');
    this.end = outerEnd;
    return value;
  }

  private arc(end: number): number | bigint {
    if (this.bytes[this.offset] === 0x80) this.fail('a padded object identifier'); // X.690 §8.19.2
    let arc: number | bigint = 0;
    while (this.offset < end) {
      const byte = this.bytes[this.offset++] ?? 0;
      arc =
        typeof arc === 'number' && arc < 2 ** 45
          ? arc * 128 + (byte & 0x7f)
          : (BigInt(arc) << 7n) | BigInt(byte & 0x7f);
      if (byte < 0x80) return arc;
    }
    return this.fail('an unfinished object identifier');
  }

  private openLong(octets: number): number {
    if (octets === 0 || octets > 4) this.fail(octets === 0 ? 'an indefinite length' : 'a length of over four bytes');
    const start = this.offset + 2 + octets;
    let length = 0;
    for (let at = this.offset + 2; at < start; at++) length = length * 256 + (this.bytes[at] ?? 0);
    if (start + length > this.end) this.failOnLength(length);
    const padded = length < 0x80 || this.bytes[this.offset + 2] === 0;
    if (padded && !this.allowBer) this.fail('a length that is not minimal'); // X.690 §10.1
    this.offset = start;
    return start + length;
  }

  private isIndefinite(tag: number): boolean {
    return this.allowBer && (tag & 0x20) !== 0 && this.peek() === tag && this.bytes[this.offset + 1] === INDEFINITE;
  }

  /** X.690 §8.1.3.6: the content runs up to two zero bytes, which only a walk over it can find. */
  private skipIndefinite(): void {
    this.descend();
    this.offset += 2;
    while (this.peek() !== 0) this.skip();
    if (this.content(0).length > 0) this.fail('a bad end-of-contents mark');
    this.depth--;
  }

  private withinIndefinite<T>(decode: (reader: DerReader) => T): T {
    const start = this.offset + 2;
    this.skipIndefinite();
    const end = this.offset - 2;
    this.offset = start;
    const value = this.upTo(end, decode);
    this.offset += 2;
    return value;
  }

  private descend(): void {
    if (++this.depth > MAX_DEPTH) {
      throw new CrldError('LIMIT_EXCEEDED', `The ${this.subject} is nested deeper than the limit of ${MAX_DEPTH}.`);
    }
  }

  private failOnTag(expected: number): never {
    if (this.offset + 2 > this.end) this.fail('a missing field');
    this.fail(`tag 0x${this.peek().toString(16)} where 0x${expected.toString(16)} belongs`);
  }

  private failOnLength(length: number): never {
    if (this.offset > 0) this.fail('a field longer than what holds it');
    throw new CrldError(
      'TRUNCATED',
      `The ${this.subject} is truncated: it declares ${length} bytes, and only ${this.end} are there. Get it again.`,
    );
  }
}

/** Decodes all of `bytes`. */
export function readDer<T>(bytes: Uint8Array, subject: string, decode: (reader: DerReader) => T): T {
  return new DerReader(bytes, subject).upTo(bytes.length, decode);
}
