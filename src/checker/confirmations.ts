// How long ago a CA's origins last showed its CRLs to be current.
import type { FetchStateEntity } from '../gen/crld/store/v1/entities.js';
import type { Confirmation, Source } from '../gen/crld/v1/version.js';
import { timeSince } from '../pki/time.js';
import { unloadedSources } from '../revocation/stored-crls.js';
import { SteadyClock } from './steady-clock.js';

/** A confirmation, and when it was on this process's steady clock: -Infinity if that cannot be told. */
export interface DatedConfirmation {
  /** By the clock of the server that fetched. */
  readonly at: number;
  readonly steadyAt: number;
}

export function toConfirmation(at: number, age: number): Confirmation {
  return { at, age: age === Infinity ? undefined : Math.ceil(age) };
}

export function fromConfirmation({ at, age = Infinity }: Confirmation, steadyNow: number): DatedConfirmation {
  return { at, steadyAt: steadyNow - age };
}

/**
 * Turns the times that servers write into the store into ages. Each is dated once, when it is first seen, and from
 * then on ages by the steady clock. So stepping a clock back cannot make an old confirmation look new.
 */
export class StoredConfirmations {
  private readonly clock: SteadyClock;
  private readonly byCa = new Map<string, { lookedAt: number; sources: Map<string, DatedConfirmation> }>();

  constructor(private readonly now: () => number) {
    this.clock = new SteadyClock(now);
  }

  /** The oldest among the sources that have delivered. Undefined if one of them has none on record. */
  oldest(ca: string, sources: readonly Source[], fetchState: FetchStateEntity | undefined): Confirmation | undefined {
    const steadyNow = this.clock.now();
    const earlier = this.byCa.get(ca);
    const dated = new Map<string, DatedConfirmation>();
    for (const { sourceId, lastSuccessAt: at } of fetchState?.sources ?? []) {
      const known = earlier?.sources.get(sourceId);
      const age = timeSince(at, this.now());
      // A time in the future says nothing by itself, but one that has moved on was written since the last look.
      const hasMovedOn = age === Infinity && earlier !== undefined && at > (known?.at ?? Infinity);
      if (at > 0)
        dated.set(
          sourceId,
          known?.at === at ? known : { at, steadyAt: hasMovedOn ? earlier.lookedAt : steadyNow - age },
        );
    }
    this.byCa.set(ca, { lookedAt: steadyNow, sources: dated });

    // Coverage already withholds good for whatever a source that has never delivered could list.
    const unloaded = new Set(unloadedSources(sources));
    const loaded = sources.filter((source) => source.urls.length > 0 && !unloaded.has(source));
    const confirmed = loaded.flatMap(({ id }) => dated.get(id) ?? []);
    const [oldest] = confirmed.sort((a, b) => (a.steadyAt < b.steadyAt ? -1 : 1));
    return oldest && confirmed.length === loaded.length
      ? toConfirmation(oldest.at, steadyNow - oldest.steadyAt)
      : undefined;
  }
}
