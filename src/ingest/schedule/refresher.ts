import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import pLimit, { type LimitFunction } from 'p-limit';
import { CrldError, toCrldError } from '../../errors/crld-error.js';
import type { SourceAttempts } from '../../gen/crld/store/v1/entities.js';
import type { Source } from '../../gen/crld/v1/version.js';
import { HOUR, MINUTE, timeSince } from '../../pki/time.js';
import { parseDuration } from '../../revocation/duration.js';
import { stalePolicyOf } from '../../revocation/stale-policy.js';
import { isValidCaName, noSuchCa } from '../../store/ca-state.js';
import { collect } from '../../store/collect.js';
import { caRef, crlRef, fetchStateRef, readEntities } from '../../store/entities.js';
import { type RefreshContext, type Refreshed, type RefreshOptions, refreshCa } from '../refresh.js';
import { RunningDownloads } from '../running-downloads.js';
import { dueAt, type Outcomes, type Pace, updateFetchState, withOutcomes } from './due-times.js';
import { withLease } from './lease.js';

const MAX_FETCHES_PER_CA = 16;
const AUDIT_INTERVAL = HOUR;

export interface RefresherOptions extends RefreshContext {
  /** For CAs that set none. Zero means that nothing is fetched unasked. */
  readonly fetchInterval: number;
  /** How long unused shard bodies and CRLs stay in the store. */
  readonly collectAfter: number;
  readonly signal: AbortSignal;
  /** Awaited after each refresh, so that the server's answers reflect it before anybody is told it is done. */
  readonly onRefreshed: (name: string, refreshed: Refreshed) => Promise<void>;
  /** Hears of housekeeping that failed after a refresh that did not. */
  readonly onTrouble: (name: string, error: CrldError) => void;
}

/** One request to fetch a CA, until its last download has ended. */
interface RunningFetch {
  readonly name: string;
  readonly downloads: RunningDownloads;
  /** The ids of the sources whose downloads outlasted its last refresh. */
  slowSources: readonly string[];
  /** Aborted when the CA has changed, which may have made one of those downloads useless. */
  outdated: AbortController;
}

export interface FetchPlan extends Pace {
  /** False for a CA that is only fetched when somebody asks. */
  readonly scheduled: boolean;
  /** Of the sources that are not being downloaded. */
  readonly nextDueAt: number;
}

/** Runs refreshes, one at a time for each CA and independently of the other CAs, and records how each source fared. */
export class Refresher {
  private readonly leaseHolder = randomUUID();
  private readonly running = new Map<RunningFetch, Promise<unknown>>();
  private readonly queues = new Map<string, LimitFunction>();
  private readonly auditedAt = new Map<string, number>();
  private readonly activities = new Map<string, string>();

  constructor(private readonly options: RefresherOptions) {
    options.signal.addEventListener('abort', () => {
      for (const { downloads } of this.running.keys()) downloads.abortAllBut([]);
      this.abortOutdatedDownloads();
    });
  }

  /** For an admin: fetches every source now, whatever other replicas are doing, and repairs the stored version. */
  async refreshNow(name: string, options: Pick<RefreshOptions, 'force' | 'reset'> = {}): Promise<Refreshed> {
    return this.fetch(name, await this.planFor(name), { ...options, audit: true });
  }

  /**
   * Fetches the sources that are due, or `all` of them. Undefined when none is, or another replica is fetching.
   * @param onSlow is called when all that is left to do is to wait for slow downloads
   */
  async refreshIfDue(
    name: string,
    { all, onSlow }: { all: boolean; onSlow?: () => void },
  ): Promise<Refreshed | undefined> {
    const plan = await this.planFor(name);
    const { now } = this.options;
    if (plan.nextDueAt === Infinity || (!all && plan.nextDueAt > now())) return undefined;
    const lease = { holder: this.leaseHolder, isStillNeeded: () => this.fetchesOf(name).length > 0 };
    return withLease(this.options, name, lease, ({ sources }) => {
      // Sources that are nearly due come along, so that a CA's sources stay in step and publish together.
      const isDue = (source: Source) =>
        !this.isDownloading(name, source) &&
        (all || dueTime(source, sources, plan, now()) <= now() + plan.interval / 10);
      const audit = timeSince(this.auditedAt.get(name) ?? -Infinity, now()) >= AUDIT_INTERVAL;
      return this.fetch(name, plan, { isDue, audit }, onSlow);
    });
  }

  async planFor(name: string): Promise<FetchPlan> {
    if (!isValidCaName(name)) throw noSuchCa(name);
    const { store, fetchInterval, now } = this.options;
    const [ca, crl, fetchState] = await readEntities(store, [caRef(name), crlRef(name), fetchStateRef(name)]);
    if (!ca || !crl || ca.removed) throw noSuchCa(name);
    const configured = ca.config?.fetchInterval ? parseDuration(ca.config.fetchInterval) : fetchInterval;
    const pace = { ...stalePolicyOf(ca.config), interval: configured || MINUTE };
    const times = crl.sources
      .filter((source) => source.urls.length > 0 && !this.isDownloading(name, source))
      .map((source) => dueTime(source, fetchState?.sources ?? [], pace, now()));
    return { ...pace, scheduled: configured > 0, nextDueAt: Math.min(...times) };
  }

  /** The config has changed: downloads from URLs that it no longer has are aborted. */
  abortOutdatedDownloads(): void {
    for (const { outdated } of this.running.keys()) outdated.abort();
  }

  /** Somebody found the stored version damaged, so the next refresh should audit it. */
  requestAudit(name: string): void {
    this.auditedAt.delete(name);
  }

  activityOf(name: string): string {
    return this.activities.get(name) ?? '';
  }

  /** Resolves once the fetches under way have ended. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.running.values());
  }

  private fetchesOf(name: string): RunningFetch[] {
    return [...this.running.keys()].filter((fetch) => fetch.name === name);
  }

  private isDownloading(name: string, { id }: Source): boolean {
    return this.fetchesOf(name).some(({ slowSources }) => slowSources.includes(id));
  }

  private fetch(name: string, pace: Pace, options: RefreshOptions, onSlow?: () => void): Promise<Refreshed> {
    if (this.fetchesOf(name).length >= MAX_FETCHES_PER_CA) {
      throw new CrldError(
        'BUSY',
        `The limit of ${MAX_FETCHES_PER_CA} fetches of one CA at a time is reached. Try again later.`,
      );
    }
    const fetch: RunningFetch = {
      name,
      downloads: new RunningDownloads(),
      slowSources: [],
      outdated: new AbortController(),
    };
    const done = this.refreshUntilDone(fetch, pace, options, onSlow).finally(() => {
      fetch.downloads.abortAllBut([]);
      this.running.delete(fetch);
      if (this.fetchesOf(name).length === 0) this.activities.delete(name);
    });
    this.running.set(fetch, done);
    return done;
  }

  /** A refresh publishes what has come. The downloads that it leaves running get another refresh as they end. */
  private async refreshUntilDone(
    fetch: RunningFetch,
    pace: Pace,
    options: RefreshOptions,
    onSlow?: () => void,
  ): Promise<Refreshed> {
    let soFar = await this.refreshInTurn(fetch, pace, options);
    while (soFar.unfinished.size > 0) {
      onSlow?.();
      const { signal } = fetch.outdated;
      if (!signal.aborted) await Promise.race([fetch.downloads.someEnded(), once(signal, 'abort')]);
      const { sources, unfinished, outcomes, changed, wasDamaged } = soFar;
      const isDue = ({ id }: Source) => unfinished.has(id) || !sources.some((known) => known.id === id);
      const next = await this.refreshInTurn(fetch, pace, { ...options, isDue, audit: wasDamaged, after: soFar });
      soFar = { ...next, changed: changed || next.changed, outcomes: new Map([...outcomes, ...next.outcomes]) };
    }
    return soFar;
  }

  private refreshInTurn(fetch: RunningFetch, pace: Pace, options: RefreshOptions): Promise<Refreshed> {
    const queue = this.queues.get(fetch.name) ?? pLimit(1);
    this.queues.set(fetch.name, queue);
    return queue(() => this.refreshAndRecord(fetch, pace, options));
  }

  private async refreshAndRecord(fetch: RunningFetch, pace: Pace, options: RefreshOptions): Promise<Refreshed> {
    const { store, now, signal, collectAfter, onRefreshed, onTrouble } = this.options;
    const { name, downloads } = fetch;
    if (signal.aborted) throw new CrldError('CLOSED', 'The server is shutting down.');
    fetch.outdated = new AbortController();
    const onActivity = (activity: string) => this.activities.set(name, activity);
    const refreshed = await refreshCa(name, this.options, { ...options, signal, running: downloads, onActivity }).catch(
      async (cause) => {
        const error = toCrldError(cause);
        if (!signal.aborted && error.code !== 'NO_SUCH_CA')
          await this.record(name, pace, () => this.allFailed(name, error));
        throw error;
      },
    );
    fetch.slowSources = [...refreshed.unfinished.keys()];
    downloads.abortAllBut(fetch.slowSources);
    if (fetch.slowSources.length > 0) onActivity('downloading');
    else this.activities.delete(name);
    if (refreshed.changed) for (const other of this.fetchesOf(name)) if (other !== fetch) other.outdated.abort();

    if (options.audit) this.auditedAt.set(name, now());
    await this.record(name, pace, () => refreshed);
    await onRefreshed(name, refreshed);
    await collect(store, name, now(), collectAfter).catch((error) => onTrouble(name, toCrldError(error)));
    return refreshed;
  }

  /** A refresh that could not publish has brought no source's news, and the status must not say that it did. */
  private async allFailed(name: string, error: CrldError): Promise<Outcomes> {
    const [crl] = await readEntities(this.options.store, [crlRef(name)]);
    const sources = crl?.sources ?? [];
    return { sources, outcomes: new Map(sources.map(({ id }) => [id, error])), confirmations: new Map() };
  }

  private async record(name: string, pace: Pace, outcomesOf: () => Outcomes | Promise<Outcomes>): Promise<void> {
    const { store, now, onTrouble } = this.options;
    try {
      const outcomes = await outcomesOf();
      await updateFetchState(store, name, (state) => ({
        ...state,
        sources: withOutcomes(state.sources, outcomes, now(), pace),
      }));
    } catch (error) {
      onTrouble(name, toCrldError(error));
    }
  }
}

function dueTime(source: Source, attempts: readonly SourceAttempts[], pace: Pace, now: number): number {
  const own = attempts.find(({ sourceId }) => sourceId === source.id);
  return dueAt(source, own, pace, now);
}
