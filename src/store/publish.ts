import { CrldError } from '../errors/crld-error.js';
import type { CRLEntity, SweepEntity } from '../gen/crld/store/v1/entities.js';
import type { ShardHeader } from '../gen/crld/v1/health.js';
import { type CaState, versionIdOf } from './ca-state.js';
import type { Document, DocumentStore } from './document-store.js';
import { caRef, crlRef, readEntities, shardRef, sweepRef } from './entities.js';
import { crlPartsOf, type PartsLocation, shardPartsOf, writeParts } from './parts.js';

export interface NewShard {
  readonly index: number;
  readonly header: ShardHeader;
  readonly compressed: Uint8Array;
}

/**
 * Data that a feature, such as the archive, stores with a version. The documents commit with the version, or not at
 * all.
 */
export interface Attachments {
  /** Large content by SHA-256. It is written in parts, before the transaction. */
  readonly blobs: ReadonlyMap<string, Uint8Array>;
  readonly blobLocation: PartsLocation;
  readonly documents: readonly Document[];
}

export interface Publication {
  readonly crl: CRLEntity;
  readonly ready: boolean;
  readonly shards: readonly NewShard[];
  /** Signed CRLs, by SHA-256. */
  readonly blobs: ReadonlyMap<string, Uint8Array>;
  readonly attachments?: Attachments;
}

/**
 * Publishes a new version of a CA. The large parts are written first, and then one small transaction switches to them.
 * Throws `CONFLICT` if `base` is no longer the stored version. That keeps a slow publisher from bringing an older CRL
 * back.
 */
export async function publish(store: DocumentStore, base: CaState, publication: Publication): Promise<void> {
  const { name } = base.ca;
  const [sweepBefore] = await readEntities(store, [sweepRef(name)]);
  // Parts are written even if they exist already. The collector may have deleted some of an earlier version's copy.
  for (const [sha256, der] of publication.blobs) await writeParts(store, crlPartsOf(name), sha256, der);
  const { attachments } = publication;
  if (attachments)
    for (const [sha256, der] of attachments.blobs) await writeParts(store, attachments.blobLocation, sha256, der);
  for (const { index, header, compressed } of publication.shards) {
    await writeParts(store, shardPartsOf(name, index), header.sha1, compressed);
  }

  await store.transaction(async (transaction) => {
    const [crl, sweep] = await readEntities(transaction, [crlRef(name), sweepRef(name)]);
    if (!isStillCurrent(base, crl) || hasCollectorDeleted(sweepBefore, sweep)) {
      throw new CrldError('CONFLICT', `Another server changed ${JSON.stringify(name)} at the same time. Try again.`);
    }
    transaction.put(crlRef(name).holding(publication.crl));
    if (publication.ready !== base.ca.ready)
      transaction.put(caRef(name).holding({ ...base.ca, ready: publication.ready }));
    for (const { index, header } of publication.shards) transaction.put(shardRef(name, index).holding(header));
    for (const document of attachments?.documents ?? []) transaction.put(document);
  });
}

/** False if another replica has published, or an import has changed the CA, since `base` was read. */
function isStillCurrent(base: CaState, stored: CRLEntity | undefined): boolean {
  return stored !== undefined && versionIdOf(stored) === versionIdOf(base.crl);
}

/**
 * True if the collector deleted anything between the two reads. When a hold is lifted, a shard gets its earlier hash
 * back. The collector may have found that hash unused, and deleted the parts just after this publish rewrote them.
 */
function hasCollectorDeleted(before: SweepEntity | undefined, after: SweepEntity | undefined): boolean {
  return (after?.deletions ?? 0) !== (before?.deletions ?? 0);
}
