// The exported files. A line of comment above each CRL says what it is, so they need no index that could disagree.
import { type FileHandle, mkdir, open, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { toCrldError } from '../../../errors/crld-error.js';
import { sha256Hex } from '../../../pki/bytes.js';
import { crlPemLength, crlPemOf } from '../../../pki/files/pem-stream.js';
import { opensslNameHash } from '../../../pki/names/name-hash.js';
import { groupBy, type StoredCrl } from '../../../revocation/stored-crls.js';
import { replaceFile } from '../../write-file.js';

export const BUNDLE = 'crls.pem';
const HASHED_FILE = /^[\da-f]{8}\.r\d+$/;
const HEADING = /^# crld export: ca=([\da-f]{16}) issuer=([\da-f]{8}) sha256=[\da-f]{64} size=(\d{1,10})\n/;
const MAX_HEADING_BYTES = 256;
const READ_BYTES = 1 << 20;

/** One CRL with its heading: a part of the bundle, or the whole of a hashed file. */
export interface Section {
  /** Equal for equal sections. */
  readonly heading: string;
  readonly caId: string;
  readonly issuerHash: string;
  read(): AsyncIterable<string | Uint8Array>;
}

/** A CA's name is somebody else's text, so it appears in no file. */
export const caIdOf = (ca: string): string => sha256Hex(ca).slice(0, 16);

export function sectionOf(ca: string, { issuer, info }: StoredCrl, der: () => AsyncIterable<Uint8Array>): Section {
  const [caId, issuerHash] = [caIdOf(ca), opensslNameHash(issuer)];
  const heading = `# crld export: ca=${caId} issuer=${issuerHash} sha256=${info.sha256} size=${info.size}\n`;
  async function* read() {
    yield heading;
    yield* crlPemOf(der());
  }
  return { heading, caId, issuerHash, read };
}

/**
 * Brings the folder up to date, and says whether that changed anything. The bundle is written first and the hashed
 * files are cut from it, so a download that fails leaves every file as it was.
 * @param choose is given what the bundle holds now, and says what it is to hold
 * @param beforeChange is awaited before any file is touched
 */
export async function updateFolder(
  folder: string,
  choose: (exported: readonly Section[]) => Section[],
  beforeChange: () => Promise<void>,
): Promise<boolean> {
  let changed = false;
  const change = async (step: () => Promise<void>) => {
    if (!changed) await mkdir(folder, { recursive: true }).then(beforeChange);
    changed = true;
    await step();
  };
  const bundle = join(folder, BUNDLE);
  try {
    await withSections(bundle, async (exported) => {
      const known = new Map(exported.map((section) => [section.heading, section]));
      const wanted = choose(exported).map((section) => known.get(section.heading) ?? section);
      if (headingsOf(wanted) !== headingsOf(exported)) await change(() => replaceFile(bundle, contentOf(wanted)));
    });
    await withSections(bundle, async (sections) => {
      for (const [name, section] of await hashedChanges(folder, sections)) {
        const path = join(folder, name);
        await change(() => (section ? replaceFile(path, section.read()) : rm(path, { force: true })));
      }
    });
  } catch (error) {
    throw toCrldError(error, 'FILE_ERROR', `Cannot update ${folder}`);
  }
  return changed;
}

/** What to write under each name, or undefined to remove it. OpenSSL reads HASH.r0, HASH.r1… up to the first gap. */
async function hashedChanges(folder: string, sections: readonly Section[]) {
  const ours = new Map<string, string>();
  const foreign = new Set<string>();
  for (const name of (await readdir(folder)).filter((each) => HASHED_FILE.test(each))) {
    const headings = await withSections(join(folder, name), async (held) => headingsOf(held));
    if (headings) ours.set(name, headings);
    else foreign.add(name);
  }
  const wanted = new Map<string, Section>();
  for (const group of groupBy(sections, ({ issuerHash }) => issuerHash)) {
    let index = 0;
    for (const section of group) {
      while (foreign.has(`${section.issuerHash}.r${index}`)) index++;
      wanted.set(`${section.issuerHash}.r${index++}`, section);
    }
  }
  return new Map<string, Section | undefined>([
    ...[...wanted].filter(([name, { heading }]) => ours.get(name) !== heading),
    ...[...ours.keys()].filter((name) => !wanted.has(name)).map((name) => [name, undefined] as const),
  ]);
}

/** A file that is missing, or is not wholly as an export left it, has no sections. */
async function withSections<T>(path: string, use: (sections: Section[]) => Promise<T>): Promise<T> {
  const file = await open(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw error;
  });
  try {
    return await use(file ? await sectionsIn(file) : []);
  } finally {
    await file?.close();
  }
}

async function sectionsIn(file: FileHandle): Promise<Section[]> {
  const { size } = await file.stat();
  const sections: Section[] = [];
  for (let next = 0; next < size; ) {
    const start = next;
    const { buffer } = await file.read(Buffer.alloc(MAX_HEADING_BYTES), { position: start });
    const [heading, caId = '', issuerHash = '', derSize] = HEADING.exec(buffer.toString('latin1')) ?? [];
    const end = start + (heading?.length ?? 0) + crlPemLength(Number(derSize));
    if (!heading || end > size) return [];
    sections.push({ heading, caId, issuerHash, read: () => readRange(file, start, end) });
    next = end;
  }
  return sections;
}

async function* readRange(file: FileHandle, start: number, end: number): AsyncGenerator<Uint8Array> {
  for (let position = start; position < end; ) {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(Math.min(READ_BYTES, end - position)), { position });
    if (bytesRead === 0) throw new Error('a file was cut short while it was being read');
    yield buffer.subarray(0, bytesRead);
    position += bytesRead;
  }
}

async function* contentOf(sections: readonly Section[]): AsyncGenerator<string | Uint8Array> {
  for (const section of sections) yield* section.read();
}

function headingsOf(sections: readonly Section[]): string {
  return sections.map(({ heading }) => heading).join('');
}
