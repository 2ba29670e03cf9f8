// The escapes that JSON, YAML, URLs and XML put into PEM and base64, neither of which has a "\", "%" or "&" of its own.

const [BACKSLASH, PERCENT, AMPERSAND, HASH, SEMICOLON, LETTER_U, LETTER_X] = [0x5c, 0x25, 0x26, 0x23, 0x3b, 0x75, 0x78];
/** What follows the backslash in `\n`, `\r` and `\t`, and what it stands for. */
const WHITE_SPACE_ESCAPES: Readonly<Record<number, number>> = { 110: 0x0a, 114: 0x0d, 116: 0x09 };
const MAX_REFERENCE_DIGITS = 7;

interface Escape {
  readonly code: number;
  readonly end: number;
}

/** One pass over bytes, since a regular expression would need memory for each of millions of matches. */
export function withoutEscapes(text: Buffer): Buffer {
  if (!text.includes(BACKSLASH) && !text.includes(PERCENT) && !text.includes(AMPERSAND)) return text;
  const plain = Buffer.alloc(text.length);
  let length = 0;
  for (let at = 0; at < text.length; ) {
    const found = escapeAt(text, at);
    // Outside ASCII, only a space of some kind could be part of the encoded text.
    plain[length++] = found ? (found.code < 0x80 ? found.code : 0x20) : (text[at] ?? 0);
    at = found?.end ?? at + 1;
  }
  return plain.subarray(0, length);
}

function escapeAt(text: Buffer, at: number): Escape | undefined {
  if (text[at] === BACKSLASH) return backslashEscapeAt(text, at);
  if (text[at] === PERCENT) return numberAt(text, at + 1, 2, 16);
  if (text[at] !== AMPERSAND || text[at + 1] !== HASH) return undefined;
  const [start, radix] = text[at + 2] === LETTER_X ? [at + 3, 16] : [at + 2, 10];
  let digits = 0;
  while (digits < MAX_REFERENCE_DIGITS && text[start + digits] !== SEMICOLON) digits++;
  const reference = text[start + digits] === SEMICOLON ? numberAt(text, start, digits, radix) : undefined;
  return reference && { code: reference.code, end: reference.end + 1 };
}

function backslashEscapeAt(text: Buffer, start: number): Escape {
  let at = start;
  // JSON inside a JSON string doubles each backslash.
  while (text[at] === BACKSLASH) at++;
  const next = text[at] ?? 0x20;
  const unit = next === LETTER_U ? numberAt(text, at + 1, 4, 16) : undefined;
  return unit ?? { code: WHITE_SPACE_ESCAPES[next] ?? next, end: at + 1 };
}

function numberAt(text: Buffer, start: number, digits: number, radix: number): Escape | undefined {
  let code = 0;
  for (let at = start; at < start + digits; at++) {
    const digit = hexDigitOf(text[at] ?? 0);
    if (digit < 0 || digit >= radix) return undefined;
    code = code * radix + digit;
  }
  return { code, end: start + digits };
}

/** The value of a hex digit, or -1 for any other byte. */
export function hexDigitOf(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const lowerCase = byte | 0x20;
  return lowerCase >= 0x61 && lowerCase <= 0x66 ? lowerCase - 0x57 : -1;
}
