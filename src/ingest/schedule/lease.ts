import type { FetchStateEntity } from '../../gen/crld/store/v1/entities.js';
import { SECOND } from '../../pki/time.js';
import type { DocumentStore } from '../../store/document-store.js';
import { updateFetchState } from './due-times.js';

/** How long a replica that dies in mid-fetch keeps the others waiting. */
const TERM = 15 * SECOND;

/**
 * Runs `work`, unless another replica is fetching the CA and is not merely waiting for slow downloads. It then returns
 * undefined. The lease only saves downloads: two holders at once would be harmless, since publishing is conditional. So
 * renewing and releasing may fail unnoticed.
 * One replica's fetches of a CA share the lease, and the last to end gives it up.
 */
export async function withLease<T>(
  { store, now }: { store: DocumentStore; now: () => number },
  name: string,
  { holder, isStillNeeded }: { holder: string; isStillNeeded: () => boolean },
  work: (state: FetchStateEntity) => Promise<T>,
): Promise<T | undefined> {
  let seen: FetchStateEntity | undefined;
  const leased = await updateFetchState(store, name, (state) => {
    seen = state;
    if (isLeasedToAnother(state, holder, now())) return undefined;
    const slowSourceIds = state.leaseHolder === holder ? state.slowSourceIds : [];
    return { ...state, leaseHolder: holder, leaseUntil: now() + TERM, slowSourceIds };
  });
  // A holder that only waits for slow downloads must not hold up the CA's other sources.
  if (!leased) return seen?.slowSourceIds.length ? work(seen) : undefined;

  const changeOwn = (changes: () => Partial<FetchStateEntity>) =>
    updateFetchState(store, name, (state) =>
      state.leaseHolder === holder ? { ...state, ...changes() } : undefined,
    ).catch(() => undefined);
  const renewal = setInterval(() => changeOwn(() => ({ leaseUntil: now() + TERM })), TERM / 3).unref();
  try {
    return await work(leased);
  } finally {
    clearInterval(renewal);
    if (!isStillNeeded()) await changeOwn(() => ({ leaseHolder: '', leaseUntil: 0, slowSourceIds: [] }));
  }
}

export function isLeasedToAnother({ leaseHolder, leaseUntil }: FetchStateEntity, holder: string, now: number): boolean {
  // A term that ends too far off was written by a wrong clock.
  return leaseHolder !== holder && leaseUntil > now && leaseUntil < now + 2 * TERM;
}
