import { asBuffer } from './bytes.js';

/** Undoes what editors and PowerShell do to text: UTF-16 with or without a byte-order mark, UTF-32, and UTF-8's mark. */
export function toUtf8(input: Uint8Array): Buffer {
  const bytes = asBuffer(input);
  const mark = bytes.length >= 4 ? bytes.readUInt32BE() : 0;
  if (mark === 0xfeff || mark === 0xfffe0000) return fromUtf32(bytes.subarray(4), mark === 0xfeff);
  const order = utf16Order(bytes);
  if (order) return Buffer.from(new TextDecoder(order).decode(bytes));
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? bytes.subarray(3) : bytes;
}

function utf16Order([first, second, third, fourth]: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0 && third && fourth === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second && third === 0 && fourth)) return 'utf-16be';
  return undefined;
}

function fromUtf32(bytes: Buffer, isBigEndian: boolean): Buffer {
  const utf8 = Buffer.alloc(bytes.length);
  let length = 0;
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const code = isBigEndian ? bytes.readUInt32BE(at) : bytes.readUInt32LE(at);
    if (code < 0x80) utf8[length++] = code;
    else length += utf8.write(String.fromCodePoint(code > 0x10ffff ? 0xfffd : code), length);
  }
  return utf8.subarray(0, length);
}

/** The text as somebody would type it from sight: accents composed, plain spaces, and none around it. */
export function plainText(text: string): string {
  return text
    .normalize()
    .replace(/[\u200b\ufeff]/g, '')
    .replace(/\s/g, ' ')
    .trim();
}

/** Escapes control characters, so that somebody else's text cannot move a cursor or forge a line. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}

export const formatCount = (count: number): string => count.toLocaleString('en-US');
