import { CrldError } from '../errors/crld-error.js';
import type { CRLEntity } from '../gen/crld/store/v1/entities.js';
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

/** A feature's own data. Its documents appear together with the version, or not at all. */
export interface Attachments {
  /** Written first, in parts under their hash. */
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
 * Writes the immutable parts, then switches to them in one small transaction. Throws `CONFLICT` if the CA has moved on
 * from `base`: that condition is what keeps a slow publisher from bringing an older CRL back.
 */
export async function publish(store: DocumentStore, base: CaState, publication: Publication): Promise<void> {
  const { name } = base.ca;
  const [sweepBefore] = await readEntities(store, [sweepRef(name)]);
  // Parts are written even if they exist: left over from an earlier version, they may be half collected.
  for (const [sha256, der] of publication.blobs) await writeParts(store, crlPartsOf(name), sha256, der);
  const { attachments } = publication;
  if (attachments)
    for (const [sha256, der] of attachments.blobs) await writeParts(store, attachments.blobLocation, sha256, der);
  for (const { index, header, compressed } of publication.shards) {
    await writeParts(store, shardPartsOf(name, index), header.sha1, compressed);
  }

  await store.transaction(async (transaction) => {
    const [crl, sweep] = await readEntities(transaction, [crlRef(name), sweepRef(name)]);
    // A deletion since we began may have taken parts that we had just written.
    if (
      !crl ||
      versionIdOf(crl) !== versionIdOf(base.crl) ||
      (sweep?.deletions ?? 0) !== (sweepBefore?.deletions ?? 0)
    ) {
      throw new CrldError('CONFLICT', `Another server changed ${JSON.stringify(name)} at the same time. Try again.`);
    }
    transaction.put(crlRef(name).holding(publication.crl));
    if (publication.ready !== base.ca.ready)
      transaction.put(caRef(name).holding({ ...base.ca, ready: publication.ready }));
    for (const { index, header } of publication.shards) transaction.put(shardRef(name, index).holding(header));
    for (const document of attachments?.documents ?? []) transaction.put(document);
  });
}
