// Finds base64 and hex inside text of any format. JSON, YAML, XML, LDIF and URIs differ only in what is around a value.
import { CrldError } from '../../errors/crld-error.js';
import { formatCount, toUtf8 } from '../text.js';
import { startsLikeSigned } from './der-search.js';
import { hexDigitOf } from './escapes.js';

/** Shared by all the layers of one file. */
export interface SearchBudget {
  words: number;
}

export const MAX_WORDS = 50_000;
/** Enough to tell DER and text from an ordinary word that happens to be valid base64. */
const HEAD_BYTES = 12;
const HEAD_CHARACTERS = (HEAD_BYTES / 3) * 4;
/** A longer word is a whole value, and not one line of a folded one. */
const LONGEST_FOLDED_LINE = 256;
const [LINE_FEED, CARRIAGE_RETURN, HASH, COLON, EQUALS] = [0x0a, 0x0d, 0x23, 0x3a, 0x3d];
/** Both alphabets of RFC 4648, §4 and §5. */
const IS_BASE64 = Uint8Array.from({ length: 256 }, (_, byte) => Number(/[\w+/-]/.test(String.fromCharCode(byte))));

interface Run {
  readonly bytes: Buffer;
  readonly end: number;
}

/** Decodes each run that starts like DER or like more text. The word after a run may add a few bytes to its end. */
export function* decodeRuns(text: Buffer, budget: SearchBudget): Generator<Buffer, undefined> {
  let atLineStart = true;
  for (let at = 0; at < text.length; ) {
    const byte = text[at] ?? 0;
    if (IS_BASE64[byte]) {
      const end = endOfWord(text, at);
      const run = hexRunAt(text, at, budget) ?? base64RunAt(text, at, end, budget);
      if (run) yield run.bytes;
      at = run?.end ?? end;
    } else if (byte === HASH && atLineStart) {
      // A certificate that was commented out must not be trusted.
      while (at < text.length && !isLineEnd(text[at])) at++;
    } else at++;
    atLineStart = isLineEnd(byte) || (atLineStart && byte <= 0x20);
  }
}

function base64RunAt(text: Buffer, start: number, wordEnd: number, budget: SearchBudget): Run | undefined {
  if (wordEnd - start < HEAD_CHARACTERS) return undefined;
  const decodeUpTo = (end: number) => Buffer.from(text.toString('latin1', start, end), 'base64');
  spend(budget);
  if (!isWorthDecoding(decodeUpTo(start + HEAD_CHARACTERS))) return undefined;

  // The lines of a folded value are equally long. The first may be shorter, and a shorter one after it is the last.
  let end = wordEnd;
  let [previous, length] = [0, wordEnd - start];
  while (length >= previous && length <= LONGEST_FOLDED_LINE && text[end] !== EQUALS) {
    let next = end;
    while (next < text.length && (text[next] ?? 0) <= 0x20) next++;
    if (!IS_BASE64[text[next] ?? 0]) break;
    end = endOfWord(text, next);
    previous = length;
    length = end - next;
  }
  return { bytes: decodeUpTo(end), end };
}

/** Pairs of digits, perhaps after `0x` or `\x`, with white space or colons between them. */
function hexRunAt(text: Buffer, wordStart: number, budget: SearchBudget): Run | undefined {
  const isX = (at: number) => ((text[at] ?? 0) | 0x20) === 0x78;
  const start = wordStart + (isX(wordStart) ? 1 : text[wordStart] === 0x30 && isX(wordStart + 1) ? 2 : 0);
  // DER starts with a SEQUENCE, and PEM with a dash.
  const first = hexPairAt(text, start);
  if (first !== 0x30 && first !== 0x2d) return undefined;
  spend(budget);
  const head = Buffer.alloc(HEAD_BYTES);
  if (readHex(text, start, head).count < HEAD_BYTES || !isWorthDecoding(head)) return undefined;
  const bytes = Buffer.alloc(readHex(text, start).count);
  return { bytes, end: readHex(text, start, bytes).end };
}

/** Fills `into`, or without it only counts. */
function readHex(text: Buffer, start: number, into?: Buffer): { count: number; end: number } {
  let [count, end] = [0, start];
  for (let at = start; at < text.length && count !== into?.length; ) {
    const byte = hexPairAt(text, at);
    if (byte >= 0) {
      if (into) into[count] = byte;
      count++;
      at += 2;
      end = at;
    } else if ((text[at] ?? 0) <= 0x20 || text[at] === COLON) at++;
    else break;
  }
  return { count, end };
}

function hexPairAt(text: Buffer, at: number): number {
  const high = hexDigitOf(text[at] ?? 0);
  const low = hexDigitOf(text[at + 1] ?? 0);
  return high < 0 || low < 0 ? -1 : high * 16 + low;
}

function isWorthDecoding(head: Buffer): boolean {
  return startsLikeSigned(head) || /^[\t\n\r -~]+$/.test(toUtf8(head).toString('latin1'));
}

function spend(budget: SearchBudget): void {
  if (--budget.words >= 0) return;
  throw new CrldError(
    'LIMIT_EXCEEDED',
    `The text has more than the limit of ${formatCount(MAX_WORDS)} words that could be base64 or hex. Use plain DER or PEM.`,
  );
}

function endOfWord(text: Buffer, start: number): number {
  let end = start;
  while (end < text.length && IS_BASE64[text[end] ?? 0]) end++;
  return end;
}

function isLineEnd(byte: number | undefined): boolean {
  return byte === LINE_FEED || byte === CARRIAGE_RETURN;
}
