// The build step of a refresh: CRLs in, shards out. It does no I/O, so that it can run on a thread.
import { createHash } from 'node:crypto';
import type { ShardHeader } from '../gen/crld/v1/health.js';
import { withOwnBuffer } from '../pki/bytes.js';
import { type Certificate, parseCertificate } from '../pki/certificates/certificate.js';
import { parseCrl } from '../pki/crls/crl.js';
import type { EntryCursor } from '../pki/crls/entries.js';
import { entriesOfCa } from '../revocation/authenticate.js';
import { forEachEntry } from '../revocation/entries.js';
import { ShardBuilder } from '../shards/builder.js';
import { compressShard } from '../shards/compress.js';
import { SerialKey } from '../shards/serial-key.js';
import { SerialSet } from '../shards/serial-set.js';
import { partCount } from '../store/parts.js';
import type { NewShard } from '../store/publish.js';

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
export function buildShards({ certificates, signerKeyIds, crls, stored }: BuildInput): BuildOutput {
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
