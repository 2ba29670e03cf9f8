// The work that is too heavy for the event loop. It is pure; worker.ts runs it on a thread.

import { createHash } from 'node:crypto';
import type { Failure } from '../errors/crld-error.js';
import type { ShardHeader } from '../gen/crld/v1/health.js';
import type { CRLInfo } from '../gen/crld/v1/version.js';
import { type Certificate, parseCertificate } from '../pki/certificate.js';
import { parseCrl } from '../pki/crl.js';
import type { EntryCursor } from '../pki/crl-entries.js';
import { type NonEmpty, readCrlsAndFaults } from '../pki/read.js';
import { type Authority, authenticateFile, entriesOfCa } from '../revocation/authenticate.js';
import { forEachEntry } from '../revocation/entries.js';
import { ShardBuilder } from '../shards/builder.js';
import { compressShard } from '../shards/compress.js';
import { SerialKey } from '../shards/serial-key.js';
import { SerialSet } from '../shards/serial-set.js';
import { partCount } from '../store/parts.js';
import type { NewShard } from '../store/publish.js';

/** These functions, wherever they run. The bytes passed in may be moved away: use those that come back. */
export interface Tasks {
  /** A download has begun, so that starting a thread can overlap it. */
  prepare?(): void;
  examine(input: ExamineInput): AuthenticCrl[] | Promise<AuthenticCrl[]>;
  build(input: BuildInput): BuildOutput | Promise<BuildOutput>;
}

/** Certificates are DER. */
export interface ExamineInput {
  readonly file: Uint8Array;
  readonly certificates: NonEmpty<Uint8Array>;
  readonly crlSigners: readonly Uint8Array[];
}

/** Only `examine` makes these, so nothing unverified can reach the store. */
export interface AuthenticCrl {
  readonly info: CRLInfo;
  readonly der: Uint8Array;
  /** Why it may revoke, but not show a certificate to be good. */
  readonly defect?: Failure;
}

/** Unpacks a download, verifies its CRLs and reads them through. */
export function examine({ file, certificates: [first, ...others], crlSigners }: ExamineInput): AuthenticCrl[] {
  const { crls, faults } = readCrlsAndFaults(file);
  const authority: Authority = {
    certificates: [parseCertificate(first), ...others.map(parseCertificate)],
    crlSigners: crlSigners.map(parseCertificate),
  };
  const authentic = authenticateFile(crls, authority, faults);
  return authentic.map(({ crl, info, defect }) => ({ info, defect, der: withOwnBuffer(crl.der) }));
}

export interface BuildInput {
  readonly certificates: readonly Uint8Array[];
  /** An entry's signer is stored as an index into these. */
  readonly signerKeyIds: readonly string[];
  readonly crls: readonly {
    readonly base: Uint8Array;
    readonly delta: Uint8Array | undefined;
    readonly signerKeyId: string;
  }[];
  /** By index: the SHA-1 of each shard that is stored intact, and so need not be compressed again. */
  readonly stored: readonly (string | undefined)[];
}

export interface BuildOutput {
  readonly changed: NewShard[];
  readonly entries: number;
  /** The input's, whose bytes travel to the thread and back rather than being copied. */
  readonly crls: BuildInput['crls'];
}

/** The union of the CRLs, deltas applied, as shards. */
export function build({ certificates, signerKeyIds, crls, stored }: BuildInput): BuildOutput {
  const own = certificates.map(parseCertificate);
  const builder = new ShardBuilder();
  for (const crl of crls) addCrl(builder, own, crl, signerKeyIds.indexOf(crl.signerKeyId));

  const changed: NewShard[] = [];
  let total = 0;
  let index = 0;
  for (const { bytes, entries } of builder.finish()) {
    const sha1 = createHash('sha1').update(bytes).digest('hex');
    if (sha1 !== stored[index]) {
      const compressed = withOwnBuffer(compressShard(bytes));
      const sizes = { size: bytes.length, compressedSize: compressed.length, parts: partCount(compressed.length) };
      const header: ShardHeader = { sha1, entries, ...sizes };
      changed.push({ index, header, compressed });
    }
    total += entries;
    index++;
  }
  return { changed, entries: total, crls };
}

/** RFC 5280 §6.3.3 (i) to (k): a delta's entry replaces its own base's, and no other CRL's. */
function addCrl(
  builder: ShardBuilder,
  own: readonly Certificate[],
  crl: BuildInput['crls'][number],
  signer: number,
): void {
  const [base, delta] = [parseCrl(crl.base), crl.delta && parseCrl(crl.delta)];
  const { issuer: subject, isOwn } = entriesOfCa(base, crl.signerKeyId, own);
  const key = new SerialKey();
  const add = (entry: EntryCursor, replaced?: SerialSet) => {
    key.setEntry(entry);
    if (!entry.isRemoval && !replaced?.hasKey(key)) builder.add(key, entry.revokedAt, entry.reasonCode, signer);
  };
  const replaced = delta && new SerialSet((note) => forEachEntry(delta, subject, note, isOwn));
  if (delta) forEachEntry(delta, subject, (entry) => add(entry), isOwn);
  forEachEntry(base, subject, (entry) => add(entry, replaced), isOwn);
}

/** Only a whole buffer can be handed to another thread. */
function withOwnBuffer(bytes: Uint8Array): Uint8Array {
  return bytes.length === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes);
}

/** The buffers to move, rather than copy, with a task's input or output. */
export function buffersOf(pieces: readonly (Uint8Array | undefined)[]): ArrayBuffer[] {
  return [...new Set(pieces.map((piece) => piece?.buffer))].filter((buffer) => buffer instanceof ArrayBuffer);
}
