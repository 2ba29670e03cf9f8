export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const DAYS_IN_MONTH = [0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const ZULU = 0x5a;
const EARLIEST = Date.parse('0000-01-01T00:00:00Z');
const LATEST = Date.parse('9999-12-31T23:59:59Z');

/** How far apart the clocks of well-kept machines may be. */
const CLOCK_JITTER = 5 * SECOND;

/** Infinity for a time in the future: some clock has been stepped, and nothing may wait for it to catch up. */
export function timeSince(then: number, now: number): number {
  return then > now + CLOCK_JITTER ? Infinity : Math.max(now - then, 0);
}

/** RFC 3339 in UTC, without the fraction when it is zero. */
export function formatTime(time: number | Date): string {
  return new Date(time).toISOString().replace('.000Z', 'Z');
}

/**
 * Decodes a UTCTime or GeneralizedTime (RFC 5280 §4.1.2.5) to milliseconds since the epoch, or NaN.
 * It runs once per CRL entry, so it builds no string and no Date.
 */
export function decodeTime(bytes: Uint8Array, start: number, end: number, yearDigits: 2 | 4): number {
  const at = start + yearDigits;
  const fractionStart = at + 10;
  if (end <= fractionStart || bytes[end - 1] !== ZULU) return Number.NaN;

  const century = yearDigits === 4 ? twoDigits(bytes, start) : -1;
  const shortYear = twoDigits(bytes, at - 2);
  const month = twoDigits(bytes, at);
  const day = twoDigits(bytes, at + 2);
  const hour = twoDigits(bytes, at + 4);
  const minute = twoDigits(bytes, at + 6);
  const second = twoDigits(bytes, at + 8);
  if (century > 99 || shortYear > 99 || hour > 23 || minute > 59 || second > 60) return Number.NaN;
  const year = shortYear + 100 * (century >= 0 ? century : shortYear < 50 ? 20 : 19);
  if (day < 1 || day > (DAYS_IN_MONTH[month] ?? 0) || (month === 2 && day === 29 && !isLeap(year))) return Number.NaN;

  const whole = daysSinceEpoch(year, month, day) * DAY + ((hour * 60 + minute) * 60 + second) * SECOND;
  if (end === fractionStart + 1) return whole;
  return yearDigits === 4 ? whole + decodeFraction(bytes.subarray(fractionStart, end - 1)) : Number.NaN;
}

/**
 * The forms that X.680 allows and RFC 5280 does not: an offset from UTC, as Vault once wrote, no zone, or no seconds.
 * NaN for anything else.
 */
export function decodeLooseTime(content: Uint8Array, yearDigits: 2 | 4): number {
  const text = Buffer.from(content.subarray(0, 40)).toString('latin1');
  const [, digits = '', sign, hours = 0, minutes = 0] =
    /^(\d+)(?:[.,]\d+)?(?:Z|([+-])(\d\d):?(\d\d)?)?$/.exec(text) ?? [];
  const asUtc = Buffer.from(`${digits.padEnd(yearDigits + 10, '0')}Z`);
  const offset = (sign === '-' ? -1 : 1) * (Number(hours) * HOUR + Number(minutes) * MINUTE);
  const time = decodeTime(asUtc, 0, asUtc.length, yearDigits) - offset;
  return time >= EARLIEST && time <= LATEST ? time : Number.NaN;
}

/** RFC 5280 forbids fractions, but RFC 3161 §2.4.2 and some OCSP responders have them. */
function decodeFraction(bytes: Uint8Array): number {
  const text = Buffer.from(bytes).toString('latin1');
  return /^\.\d+$/.test(text) ? Number(text.slice(1, 4).padEnd(3, '0')) : Number.NaN;
}

/** 0 to 99, or 100 when the bytes are not both digits. */
function twoDigits(bytes: Uint8Array, at: number): number {
  const tens = (bytes[at] ?? 0) - 0x30;
  const ones = (bytes[at + 1] ?? 0) - 0x30;
  return tens >>> 0 > 9 || ones >>> 0 > 9 ? 100 : tens * 10 + ones;
}

function isLeap(year: number): boolean {
  return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
}

/** Years start in March here, which puts the leap day last; one extra 400-year cycle keeps them positive. */
function daysSinceEpoch(year: number, month: number, day: number): number {
  const years = (month > 2 ? year : year - 1) + 400;
  const dayOfYear = (((153 * (month > 2 ? month - 3 : month + 9) + 2) / 5) | 0) + day - 1;
  return years * 365 + (years >> 2) - ((years / 100) | 0) + ((years / 400) | 0) + dayOfYear - 865_565;
}
