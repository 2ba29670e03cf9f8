// The last two steps of a refresh: building a draft's shards, and publishing them.
import { CRLEntity } from '../gen/crld/store/v1/entities.js';
import type { CRLInfo, Source } from '../gen/crld/v1/version.js';
import type { CRLStatus } from '../gen/tokenserver/admin/certificate_authorities.js';
import { sameBytes, sha256Hex } from '../pki/bytes.js';
import { raiseHighestNumbers } from '../revocation/admission.js';
import { crlsInForce } from '../revocation/stored-crls.js';
import { extraCrlsOf } from '../revocation/supersession.js';
import { SHARD_COUNT } from '../shards/layout.js';
import { advance, type CaState } from '../store/ca-state.js';
import type { DocumentStore } from '../store/document-store.js';
import { joinPieces, readBlob } from '../store/parts.js';
import { type Attachments, type NewShard, publish } from '../store/publish.js';
import type { Draft } from './draft.js';
import type { HeavyWork } from './threads.js';

/** Lets a feature store data of its own with a version, in the same transaction. */
export interface PublishHook {
  /** The fields that the feature keeps in the version's entity. */
  fieldsFor(stored: CaState, sources: readonly Source[]): Partial<CRLEntity>;
  /** Asked only when `next` is about to be written. */
  attachmentsFor(
    stored: CaState,
    next: CRLEntity,
    derOf: (info: CRLInfo) => Promise<Uint8Array>,
  ): Promise<Attachments | undefined>;
}

interface BuiltShards {
  /** Only those that differ from the stored ones. */
  readonly changed: readonly NewShard[];
  readonly entries: number;
  readonly signerKeyIds: string[];
}

interface Progress {
  readonly onActivity?: (activity: string) => void;
}

/** Undefined when the stored shards are already those of the draft's CRLs, or there is no CRL. */
export async function buildShardsIfOutdated(
  draft: Draft,
  { store, heavyWork }: { store: DocumentStore; heavyWork: HeavyWork },
  { onActivity }: Progress,
): Promise<BuiltShards | undefined> {
  if (storedShardsFit(draft)) return undefined;
  draft.dropLostCrls();
  const extra = extraCrlsOf(draft.sources).map((base) => ({ base, delta: undefined }));
  const revoking = [...crlsInForce(draft.sources), ...extra];
  if (revoking.length === 0) return undefined;

  onActivity?.('building shards');
  const crls = [];
  for (const { base, delta } of revoking) {
    const der = { base: await derOf(base.info, draft, store), delta: delta && (await derOf(delta.info, draft, store)) };
    crls.push({ ...der, signerKeyId: base.info.signerKeyId });
  }
  const signerKeyIds = [...new Set(crls.map(({ signerKeyId }) => signerKeyId))].sort();
  const { certificates } = draft.stored.ca;
  const built = await heavyWork.buildShards({ certificates, signerKeyIds, crls, stored: draft.inventory.shards });

  // The bytes were moved to the thread and back. The draft needs those that are yet to be stored.
  for (const [index, crl] of revoking.entries()) {
    for (const role of ['base', 'delta'] as const) {
      const [sha256, der] = [crl[role]?.info.sha256, built.crls[index]?.[role]];
      if (sha256 && der && draft.newCrls.has(sha256)) draft.newCrls.set(sha256, der);
    }
  }
  return { changed: built.changed, entries: built.entries, signerKeyIds };
}

/** Throws `CONFLICT` if another server has published since the draft began. */
export async function publishIfChanged(
  draft: Draft,
  built: BuiltShards | undefined,
  { store, now, publishHook }: { store: DocumentStore; now: () => number; publishHook?: PublishHook },
  { onActivity }: Progress,
): Promise<{ changed: boolean; status: CRLStatus | undefined }> {
  const { stored, sources, newCrls, hasBeenReset } = draft;
  const next: CRLEntity = {
    ...stored.crl,
    ...(built && { signerKeyIds: built.signerKeyIds, ...shardInputsOf(draft) }),
    ...publishHook?.fieldsFor(stored, sources),
    sources,
    highestNumbersSeen: raiseHighestNumbers(draft.highestNumbersSeen, sources),
    status: statusOf(draft, built, now()),
  };
  // Checkers must hear of a reset even if it changes nothing here, since they may remember more than the store does.
  const changed =
    hasBeenReset || built !== undefined || newCrls.size > 0 || !isSame(forCheckers(next), forCheckers(stored.crl));
  if (changed || !isSame(next, stored.crl)) {
    onActivity?.('publishing');
    await publish(store, stored, {
      // A new ETag alone is worth keeping, but is no new version.
      crl: changed ? advance(next, now(), { isReset: hasBeenReset }) : next,
      ready: next.status !== undefined || sources.length === 0,
      shards: built?.changed ?? [],
      blobs: newCrls,
      attachments: await publishHook?.attachmentsFor(stored, next, (info) => derOf(info, draft, store)),
    });
  }
  return { changed, status: next.status };
}

async function derOf(info: CRLInfo, { newCrls, stored }: Draft, store: DocumentStore): Promise<Uint8Array> {
  return newCrls.get(info.sha256) ?? joinPieces(readBlob(store, stored.ca.name, info), info.size);
}

function storedShardsFit(draft: Draft): boolean {
  const { shardInputs, extraShardInputs } = shardInputsOf(draft);
  const { crl } = draft.stored;
  const areWhole = draft.inventory.shards.filter(Boolean).length === SHARD_COUNT;
  return areWhole && shardInputs === crl.shardInputs && extraShardInputs === crl.extraShardInputs;
}

/**
 * Hashes what the shards are built from, so that they are rebuilt only when that changes. The extra CRLs have a hash of
 * their own, because an older release on the same store computes `shardInputs` without them.
 */
function shardInputsOf({ stored, sources }: Draft): Pick<CRLEntity, 'shardInputs' | 'extraShardInputs'> {
  // The CA's certificates count too, since they say which entries of an indirect CRL are its own.
  const certificates = stored.ca.certificates.map(sha256Hex);
  const inForce = crlsInForce(sources).map(({ base, delta }) => `${base.info.sha256}+${delta?.info.sha256 ?? ''}`);
  const extra = extraCrlsOf(sources).map(({ info }) => info.sha256);
  return {
    shardInputs: sha256Hex([...certificates, ...inForce].sort().join()),
    extraShardInputs: extra.length > 0 ? sha256Hex(extra.sort().join()) : '',
  };
}

/** LUCI's summary of a CA's CRLs. Undefined while none is in force. */
function statusOf(draft: Draft, built: BuiltShards | undefined, now: number): CRLStatus | undefined {
  const { stored, sources } = draft;
  const inForce = crlsInForce(sources);
  if (inForce.length === 0) return undefined;
  const hasSameCrls = shardInputsOf(draft).shardInputs === stored.crl.shardInputs;
  return {
    lastUpdateTime: new Date(Math.max(...inForce.map(({ base, delta }) => (delta ?? base).thisUpdate))),
    lastFetchTime: (hasSameCrls ? stored.crl.status?.lastFetchTime : undefined) ?? new Date(now),
    lastFetchEtag: sources.find(({ crls }) => crls.length > 0)?.validators[0]?.etag ?? '',
    revokedCertsCount: built?.entries ?? stored.shards.reduce((sum, shard) => sum + shard.entries, 0),
  };
}

/** The entity without what has no bearing on any answer. */
function forCheckers(crl: CRLEntity): CRLEntity {
  return { ...crl, status: undefined, sources: crl.sources.map((source) => ({ ...source, validators: [] })) };
}

function isSame(a: CRLEntity, b: CRLEntity): boolean {
  return sameBytes(CRLEntity.encode(a).finish(), CRLEntity.encode(b).finish());
}
