import type { FetchStateEntity } from '../../gen/crld/store/v1/entities.js';
import { SECOND } from '../../pki/time.js';
import type { DocumentStore } from '../../store/document-store.js';
import { updateFetchState } from './due-times.js';

/** How long a replica that dies in mid-fetch keeps the others waiting. */
const TERM = 15 * SECOND;

/**
 * Runs `work` unless another replica is fetching the CA, and returns undefined then.
 * This only saves downloads: two holders at
 * once would be harmless, since publishing is conditional. So renewing and releasing may fail unnoticed.
 * One replica's fetches of a CA share the lease, and the last to end gives it up.
 */
export async function withLease<T>(
  { store, now }: { store: DocumentStore; now: () => number },
  name: string,
  { holder, isStillNeeded }: { holder: string; isStillNeeded: () => boolean },
  work: (state: FetchStateEntity) => Promise<T>,
): Promise<T | undefined> {
  const leased = await updateFetchState(store, name, (state) => {
    // A term that ends too far off was written by a wrong clock.
    const isTaken = state.leaseHolder !== holder && state.leaseUntil > now() && state.leaseUntil < now() + 2 * TERM;
    return isTaken ? undefined : { ...state, leaseHolder: holder, leaseUntil: now() + TERM };
  });
  if (!leased) return undefined;

  const changeOwn = (changes: () => Partial<FetchStateEntity>) =>
    updateFetchState(store, name, (state) =>
      state.leaseHolder === holder ? { ...state, ...changes() } : undefined,
    ).catch(() => undefined);
  const renewal = setInterval(() => changeOwn(() => ({ leaseUntil: now() + TERM })), TERM / 3).unref();
  try {
    return await work(leased);
  } finally {
    clearInterval(renewal);
    if (!isStillNeeded()) await changeOwn(() => ({ leaseHolder: '', leaseUntil: 0 }));
  }
}
