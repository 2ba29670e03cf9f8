import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { CrldError, toCrldError } from '../errors/crld-error.js';
import { plainText, toUtf8 } from '../pki/text.js';

/** Several tokens may be valid at once, so that one can be replaced without downtime. */
export interface TokenSource {
  /** Separated by commas or white space. */
  readonly text?: string;
  /** One a line, with # before a comment. It is read again as it changes. */
  readonly file?: string;
}

export function readTokens(source: TokenSource): string[] {
  const entries = readEntries(source);
  // A client sends the first, and a library that refused it would quote it in its error.
  requirePrintable(entries.slice(0, 1));
  return entries.map(({ token }) => token);
}

interface Entry {
  readonly token: string;
  /** For errors, which never show the token. */
  readonly place: string;
}

function readEntries({ text = '', file }: TokenSource): Entry[] {
  const given = text.split(/[\s,]+/).map((token) => ({ token, place: 'A token that was given directly' }));
  const listed = (file ? readLines(file) : [])
    .map((line, index) => ({ token: plainText(line), place: `Line ${index + 1} of ${file}` }))
    .filter(({ token }) => !token.startsWith('#'));
  return [...given, ...listed].filter(({ token }) => token !== '');
}

function readLines(file: string): string[] {
  try {
    return toUtf8(readFileSync(file))
      .toString()
      .split(/\r\n?|[\n\u0085\u2028\u2029]/);
  } catch (error) {
    throw toCrldError(error, 'FILE_ERROR', 'Cannot read the token file');
  }
}

function requirePrintable(entries: readonly Entry[]): void {
  const bad = entries.find(({ token }) => !/^[!-~]+$/.test(token));
  if (!bad) return;
  const cause = bad.token.includes('\0')
    ? 'is in another encoding than the rest'
    : `has ${bad.token.includes(' ') ? 'a space' : 'a character that is not printable ASCII'} in it`;
  throw new CrldError(
    'INVALID_ARGUMENT',
    `${bad.place} ${cause}. A token is printable ASCII with no spaces, on a line of its own.`,
  );
}

/** Writes a new random token that only this user can read, unless the file is there. */
export function ensureTokenFile(file: string): void {
  const draft = `${file}.${randomBytes(6).toString('hex')}`;
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  writeFileSync(draft, `${randomBytes(32).toString('base64url')}\n`, { mode: 0o600 });
  try {
    // Unlike a rename, a link never replaces the token of a server that started at the same moment.
    linkSync(draft, file);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  } finally {
    rmSync(draft);
  }
}

export class TokenSet {
  private digests: Buffer[] = [];

  constructor(private readonly source: TokenSource) {
    this.reload();
  }

  /** True for an empty file too, so that emptying one locks everybody out rather than letting everybody in. */
  get isConfigured(): boolean {
    return Boolean(this.source.file) || this.digests.length > 0;
  }

  reload(): void {
    const entries = readEntries(this.source);
    requirePrintable(entries);
    this.digests = entries.map(({ token }) => digestOf(token));
  }

  /** Hashing first makes the comparison take the same time whatever the lengths. */
  includes(token: string): boolean {
    const offered = digestOf(token);
    return this.digests.filter((digest) => timingSafeEqual(digest, offered)).length > 0;
  }
}

function digestOf(token: string): Buffer {
  return createHash('sha256').update(token).digest();
}
