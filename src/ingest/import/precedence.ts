// Whose config the store holds when replicas have different ones.
import type { Replica } from '../../gen/crld/store/v1/deployments.js';

const MAX_REVISIONS = 256;

/** Why a replica compares its config with the stored one. `chosen` is an admin's import, or an edit of the file. */
export type Occasion = 'chosen' | 'start' | 'reread' | 'heartbeat';

export interface Situation {
  readonly occasion: Occasion;
  /** These are revisions. */
  readonly own: string;
  readonly stored: string | undefined;
  /** Oldest first, with `own` and `stored` among them. */
  readonly order: readonly string[];
  /** Those of the other replicas that are running. */
  readonly live: readonly string[];
  /** The stored one at the last look, if this replica has been deferring since it started. */
  readonly deferredTo: string | undefined;
  /** No replica has confirmed the stored config for a long time. */
  readonly isAbandoned: boolean;
  /** A server that keeps no order imported the stored config, perhaps because an admin asked it to. */
  readonly isUnrecorded: boolean;
}

/** `defer` and `leave` both keep the stored config, but a replica that defers imports once the newer ones are gone. */
export function decide(situation: Situation): 'import' | 'defer' | 'leave' {
  const { occasion, own, stored, order, live, deferredTo, isAbandoned, isUnrecorded } = situation;
  if (occasion === 'chosen' || stored === undefined) return 'import';
  const isNewer = (revision: string) => order.indexOf(revision) > order.indexOf(own);
  const newerIsLive = isNewer(stored) && live.some(isNewer);
  if (occasion === 'start') return newerIsLive ? 'defer' : 'import';
  if (stored === own) return 'leave';
  if (newerIsLive) return deferredTo === undefined ? 'leave' : 'defer';
  if (stored === deferredTo) return 'import';
  // The store was restored, or an older replica took this one for dead while it was paused or cut off.
  if (!isNewer(stored) && !isUnrecorded) return 'import';
  // A deploy was called off. Servers that keep no order confirm only as they reread, so only a reread may judge them.
  return occasion === 'reread' && isAbandoned ? 'import' : 'leave';
}

/**
 * Revisions keep the place where they were first seen. Only a person's choice moves one: if a start did, an old
 * deploy that came up while no other was running would outrank the new one from then on.
 */
export function orderWith(
  known: readonly string[],
  { occasion, own, stored }: Pick<Situation, 'occasion' | 'own' | 'stored'>,
): string[] {
  const order = [...new Set([...known, stored ?? own, own])];
  return occasion === 'chosen' ? [...order.filter((revision) => revision !== own), own] : order;
}

/** Puts back the order that a replica remembers, after whatever else a restored or emptied store knows. */
export function restoredOrder(found: readonly string[], remembered: readonly string[]): string[] {
  return [...found.filter((revision) => !remembered.includes(revision)), ...remembered];
}

/** Forgets the oldest revisions, but none that a replica has. */
export function bounded(order: readonly string[], replicas: readonly Replica[]): string[] {
  const inUse = new Set(replicas.map(({ revision }) => revision));
  return order.filter((revision, index) => index >= order.length - MAX_REVISIONS || inUse.has(revision));
}
