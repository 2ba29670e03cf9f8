import type { Logger } from 'pino';
import type { CrldError } from '../errors/crld-error.js';
import type { CAHealth } from '../gen/crld/v1/health.js';
import type { ImportedConfigs } from '../gen/tokenserver/admin/admin.js';
import type { Refreshed } from '../ingest/refresh.js';
import { MINUTE, timeSince } from '../pki/time.js';
import type { Metrics } from './metrics.js';

export type Task = 'config' | 'fetch' | 'load' | 'housekeeping' | 'archive' | 'credentials' | 'request';

const REPEAT_AFTER = 10 * MINUTE;

/** Turns what happens into log lines and counts. Trouble that goes on is counted each time, but logged now and then. */
export class Reporter {
  private readonly lastSaid = new Map<string, { text: string; at: number }>();

  constructor(
    private readonly log: Logger,
    private readonly metrics: Metrics,
    private readonly now: () => number,
  ) {}

  imported({ revision, added, updated, removed, warnings }: ImportedConfigs): void {
    this.log.info({ revision, added, updated, removed }, 'imported the config');
    for (const warning of warnings) this.log.warn(warning);
  }

  fetched(ca: string, { changed, status, outcomes }: Refreshed): void {
    for (const [source, error] of outcomes) {
      if (error) this.metrics.countFetchFailure(ca, error.code);
      if (this.isNews(`${ca} ${source}`, error?.message) && error)
        this.log.warn({ ca, code: error.code }, error.message);
    }
    if (!changed) return;
    this.metrics.countPublished(ca);
    this.log.info(
      { ca, entries: status?.revokedCertsCount, thisUpdate: status?.lastUpdateTime },
      'published a new version',
    );
  }

  /** Fetch failures are logged as they happen. This is for what no event marks: a CRL running out, or a CA being revoked. */
  health(ca: string, { state, summary, warnings, sources }: CAHealth): void {
    const isUnlogged =
      state === 'failing'
        ? !sources.some(({ lastError }) => lastError)
        : ['expiring', 'stale', 'lagging'].includes(state);
    if (this.isNews(`${ca} state`, isUnlogged ? summary : undefined)) this.log.warn({ ca, state }, summary);
    if (this.isNews(`${ca} warnings`, warnings.join() || undefined))
      for (const warning of warnings) this.log.warn({ ca }, warning);
  }

  failed(task: Task, { code, message, cause }: CrldError, ca?: string): void {
    this.metrics.countError(task, code);
    const stack = code === 'INTERNAL' && cause instanceof Error ? cause.stack : undefined;
    if (this.isNews(`${ca} ${task}`, message)) this.log.error({ task, ca, code, stack }, message);
  }

  private isNews(topic: string, text: string | undefined): boolean {
    const last = this.lastSaid.get(topic);
    if (text === undefined) this.lastSaid.delete(topic);
    if (text === undefined || (last?.text === text && timeSince(last.at, this.now()) < REPEAT_AFTER)) return false;
    this.lastSaid.set(topic, { text, at: this.now() });
    return true;
  }
}
