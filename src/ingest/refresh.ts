import { CrldError } from '../errors/crld-error.js';
import { CRLEntity } from '../gen/crld/store/v1/entities.js';
import type { CRLInfo, Source } from '../gen/crld/v1/version.js';
import type { CRLStatus } from '../gen/tokenserver/admin/certificate_authorities.js';
import { sameBytes, sha256Hex } from '../pki/bytes.js';
import { raiseMarks } from '../revocation/admission.js';
import { type CrlInForce, crlsInForce, storedCrlsOf } from '../revocation/held.js';
import { extraCrlsOf } from '../revocation/supersession.js';
import { SHARD_COUNT } from '../shards/layout.js';
import { advance, type CaState, snapshotOf } from '../store/ca-state.js';
import type { DocumentStore } from '../store/document-store.js';
import { joinPieces, readBlob } from '../store/parts.js';
import { type NewShard, publish } from '../store/publish.js';
import { archiveInputsOf, planArchiving } from './archive-plan.js';
import { audit, type Inventory, inventoryOf } from './audit.js';
import { Round, type RoundOptions, type Tools } from './round.js';

const MAX_ATTEMPTS = 5;

export interface RefreshTools extends Tools {
  readonly store: DocumentStore;
}

export interface Refreshed extends Pick<Round, 'outcomes' | 'confirmations' | 'unfinished'> {
  /** Whether checkers have a new version to load. */
  readonly changed: boolean;
  readonly status: CRLStatus | undefined;
  readonly sources: readonly Source[];
  /** The audit found a CRL missing from the store. */
  readonly wasDamaged: boolean;
}

/** Fetches a CA's sources and publishes what is new as one version. A source's failure is an outcome, not an error. */
export async function refreshCa(name: string, tools: RefreshTools, options: RoundOptions = {}): Promise<Refreshed> {
  let auditing = options.audit;
  for (let attempt = 1; ; attempt++) {
    try {
      return await refreshOnce(await snapshotOf(tools.store, name), tools, { ...options, audit: auditing });
    } catch (error) {
      const code = error instanceof CrldError ? error.code : undefined;
      if (attempt === MAX_ATTEMPTS || (code !== 'CONFLICT' && (code !== 'STORE_CORRUPT' || auditing))) throw error;
      auditing ||= code === 'STORE_CORRUPT';
    }
  }
}

async function refreshOnce(state: CaState, tools: RefreshTools, options: RoundOptions): Promise<Refreshed> {
  const inventory = options.audit ? await audit(tools.store, state) : inventoryOf(state);
  const round = new Round(state, inventory.blobs, tools, options);
  await round.run();

  const shardsAreWhole = inventory.shards.filter(Boolean).length === SHARD_COUNT;
  const isCurrent = shardsAreWhole && isBuiltFrom(state, round.sources);
  const sources = isCurrent ? round.sources : withoutLostCrls(round, inventory);
  const inForce = crlsInForce(sources);
  const revoking = [...inForce, ...extraCrlsOf(sources).map((base) => ({ base, delta: undefined }))];
  const derOf = async (info: CRLInfo) =>
    round.blobs.get(info.sha256) ?? joinPieces(readBlob(tools.store, state.ca.name, info), info.size);
  options.onActivity?.('building shards');
  const built =
    isCurrent || revoking.length === 0
      ? undefined
      : await buildShards(state, revoking, { round, inventory, tools, derOf });

  const updated: CRLEntity = {
    ...state.crl,
    ...(built && { signerKeyIds: signersOf(revoking), ...shardInputsOf(state, sources) }),
    sources,
    archiveInputs: archiveInputsOf(state, sources),
    marks: raiseMarks(round.marks, sources),
    status: inForce.length > 0 ? statusOf(state, sources, inForce, built?.entries, tools.now()) : undefined,
  };
  // Checkers must hear of a reset even if it changes nothing here: they may remember more than the store does.
  const isReset = options.reset === true && round.confirmations.size > 0;
  const changed =
    isReset || built !== undefined || round.blobs.size > 0 || !isSame(answersOf(updated), answersOf(state.crl));
  if (changed || !isSame(updated, state.crl)) {
    options.onActivity?.('publishing');
    const hasNewsForArchive = updated.archiveInputs !== '' && updated.archiveInputs !== state.crl.archiveInputs;
    await publish(tools.store, state, {
      // A new ETag alone is worth keeping, but is nothing for checkers to reload for.
      crl: changed ? advance(updated, tools.now(), { isReset }) : updated,
      ready: inForce.length > 0 || sources.length === 0,
      shards: built?.changed ?? [],
      blobs: round.blobs,
      archive: hasNewsForArchive ? await planArchiving(tools.store, state, sources, derOf) : undefined,
    });
  }
  const { outcomes, confirmations, unfinished } = round;
  const wasDamaged = storedCrlsOf(state.crl.sources).some(({ sha256 }) => !inventory.blobs.has(sha256));
  return { changed, status: updated.status, sources, outcomes, confirmations, unfinished, wasDamaged };
}

/** A CRL that is damaged in the store and could not be fetched again must not hold back the other sources' news. */
function withoutLostCrls({ sources, blobs }: Round, inventory: Inventory): Source[] {
  const isAtHand = ({ sha256 }: CRLInfo) => inventory.blobs.has(sha256) || blobs.has(sha256);
  return sources.map((source) => {
    if (storedCrlsOf([source]).every(isAtHand)) return source;
    const isWhole = source.crls.every(isAtHand);
    const revokeOnly = [...source.revokeOnly, ...(isWhole ? [] : source.crls)].filter(isAtHand);
    return { ...source, crls: isWhole ? source.crls : [], revokeOnly, validators: [] };
  });
}

async function buildShards(
  { ca }: CaState,
  inForce: readonly CrlInForce[],
  {
    round,
    inventory,
    tools,
    derOf,
  }: { round: Round; inventory: Inventory; tools: RefreshTools; derOf: (info: CRLInfo) => Promise<Uint8Array> },
): Promise<{ changed: NewShard[]; entries: number }> {
  const crls = [];
  for (const { base, delta } of inForce) {
    crls.push({
      base: await derOf(base.info),
      delta: delta && (await derOf(delta.info)),
      signerKeyId: base.info.signerKeyId,
    });
  }
  const built = await tools.workers.build({
    certificates: ca.certificates,
    signerKeyIds: signersOf(inForce),
    crls,
    stored: inventory.shards,
  });

  // The bytes went to the thread; take back those that are yet to be stored.
  for (const [index, crl] of inForce.entries()) {
    for (const role of ['base', 'delta'] as const) {
      const [sha256, der] = [crl[role]?.info.sha256, built.crls[index]?.[role]];
      if (sha256 && der && round.blobs.has(sha256)) round.blobs.set(sha256, der);
    }
  }
  return { changed: built.changed, entries: built.entries };
}

function statusOf(
  state: CaState,
  sources: readonly Source[],
  inForce: readonly CrlInForce[],
  entries: number | undefined,
  now: number,
): CRLStatus {
  const isNew = digestOf(state, inForce) !== state.crl.shardInputs;
  return {
    lastUpdateTime: new Date(Math.max(...inForce.map(({ base, delta }) => (delta ?? base).thisUpdate))),
    lastFetchTime: (isNew ? undefined : state.crl.status?.lastFetchTime) ?? new Date(now),
    lastFetchEtag: sources.find(({ crls }) => crls.length > 0)?.validators[0]?.etag ?? '',
    revokedCertsCount: entries ?? state.shards.reduce((sum, shard) => sum + shard.entries, 0),
  };
}

function signersOf(inForce: readonly CrlInForce[]): string[] {
  return [...new Set(inForce.map(({ base }) => base.info.signerKeyId))].sort();
}

/** In two hashes, because a release that knows only the CRLs in force must still find its own. */
function shardInputsOf(
  state: CaState,
  sources: readonly Source[],
): Pick<CRLEntity, 'shardInputs' | 'extraShardInputs'> {
  const extra = extraCrlsOf(sources).map(({ info }) => info.sha256);
  return {
    shardInputs: digestOf(state, crlsInForce(sources)),
    extraShardInputs: extra.length > 0 ? sha256Hex(extra.sort().join()) : '',
  };
}

function isBuiltFrom(state: CaState, sources: readonly Source[]): boolean {
  const { shardInputs, extraShardInputs } = shardInputsOf(state, sources);
  return shardInputs === state.crl.shardInputs && extraShardInputs === state.crl.extraShardInputs;
}

/** The CA's certificates count too, since they say which entries of an indirect CRL are its own. */
function digestOf({ ca }: CaState, inForce: readonly CrlInForce[]): string {
  const crls = inForce.map(({ base, delta }) => `${base.info.sha256}+${delta?.info.sha256 ?? ''}`);
  return sha256Hex([...ca.certificates.map(sha256Hex), ...crls].sort().join());
}

/** The entity without what has no bearing on any answer. */
function answersOf(crl: CRLEntity): CRLEntity {
  return { ...crl, status: undefined, sources: crl.sources.map((source) => ({ ...source, validators: [] })) };
}

function isSame(a: CRLEntity, b: CRLEntity): boolean {
  return sameBytes(CRLEntity.encode(a).finish(), CRLEntity.encode(b).finish());
}
