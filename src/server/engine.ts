import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Archiver } from '../archive/archiver.js';
import { archiveHealthOf } from '../archive/entities.js';
import { archiveOnPublish } from '../archive/plan.js';
import { threadedScans } from '../archive/threaded-scans.js';
import { liveStatusOf } from '../checker/live-status.js';
import { Registry } from '../checker/registry.js';
import { StoreBackend } from '../checker/store-backend.js';
import { ERROR_CODES } from '../errors/codes.js';
import { CrldError, messageOf, toCrldError } from '../errors/crld-error.js';
import { Downloader } from '../fetch/downloader.js';
import type { ImportedConfigs } from '../gen/tokenserver/admin/admin.js';
import type { GetCAStatusResponse } from '../gen/tokenserver/admin/certificate_authorities.js';
import { Importer } from '../ingest/import/importer.js';
import type { Refreshed } from '../ingest/refresh.js';
import { Refresher } from '../ingest/schedule/refresher.js';
import { Schedule } from '../ingest/schedule/schedule.js';
import { type HeavyWork, Threads } from '../ingest/threads.js';
import { MINUTE, SECOND } from '../pki/time.js';
import type { DocumentStore } from '../store/document-store.js';
import { Metrics } from './metrics.js';
import { Reporter } from './reporter.js';

/** How long a stop waits to tell the store of it. Failing that, other replicas notice the silence. */
const WITHDRAWAL_PATIENCE = 2 * SECOND;

const DEFERRING =
  'Replicas with a newer config are running, so this server answers from theirs and has not imported its own. ' +
  'To roll back, run "crld import" against this server, or stop the newer replicas.';

/** Durations are milliseconds. */
export interface EngineOptions {
  /** A file, a folder or an https URL. */
  readonly config: string;
  /** Zero leaves all fetching, and re-reading the config, to RPCs and an outside cron. */
  readonly fetchInterval: number;
  /** How often the store is asked what other replicas have published. */
  readonly pollInterval: number;
  readonly collectAfter?: number;
  readonly log: Logger;
  readonly now?: () => number;
  /** For a simulation, which brings its own network and has no time for threads. */
  readonly downloader?: Pick<Downloader, 'download' | 'get' | 'close'>;
  readonly heavyWork?: HeavyWork;
}

/** The service without its ports: ingest on one side of the store, checkers on the other, and the wiring between. */
export class Engine {
  readonly now: () => number;
  readonly metrics = new Metrics();
  readonly reporter: Reporter;
  readonly registry: Registry;
  readonly importer: Importer;
  readonly refresher: Refresher;
  private readonly stopping = new AbortController();
  private readonly downloader: NonNullable<EngineOptions['downloader']>;
  private readonly threads = new Threads();
  readonly archiveScans = threadedScans(this.threads);
  readonly archiver: Archiver;
  private schedule: Schedule | undefined;
  private heartbeat: NodeJS.Timeout | undefined;
  /** The CAs that imports have changed, until the schedule has been told. */
  private readonly changed: string[] = [];
  private withdrawal: Promise<void> | undefined;

  constructor(
    readonly store: DocumentStore,
    readonly options: EngineOptions,
  ) {
    const { downloader = new Downloader(), heavyWork = this.threads } = options;
    this.downloader = downloader;
    const { signal } = this.stopping;
    const now = options.now ?? Date.now;
    this.now = now;
    this.reporter = new Reporter(options.log, this.metrics, now);
    this.registry = new Registry(new StoreBackend(store, now, archiveHealthOf), {
      now,
      cacheDuration: options.pollInterval,
      onError: (error, ca) => {
        if (error.code === 'STORE_CORRUPT' && ca) this.refresher.requestAudit(ca);
        if (error.code !== 'NO_SUCH_CA')
          this.reporter.failed(error.code === 'AMBIGUOUS_SERIAL' ? 'request' : 'load', error, ca);
      },
    });
    this.importer = new Importer({
      location: options.config,
      store,
      downloader,
      now,
      signal,
      onImport: (imported) => this.afterImport(imported),
      onDefer: (revision, storedRevision) => options.log.warn({ revision, storedRevision }, DEFERRING),
      reload: () => this.reload(),
    });
    this.refresher = new Refresher({
      store,
      downloader,
      heavyWork,
      publishHook: archiveOnPublish(store),
      now,
      signal,
      fetchInterval: options.fetchInterval,
      collectAfter: options.collectAfter ?? 10 * MINUTE,
      onRefreshed: (ca, refreshed) => this.afterRefresh(ca, refreshed),
      onTrouble: (ca, error) => this.reporter.failed('housekeeping', error, ca),
    });
    this.archiver = new Archiver({
      store,
      downloader,
      now,
      signal,
      findDropped: this.archiveScans.findDropped,
      onError: (ca, error) => this.reporter.failed('archive', error, ca),
    });
    this.registry.on('catalog', () => {
      this.refresher.abortOutdatedDownloads();
      void this.followCatalog();
    });
  }

  /** Imports the config, and starts the schedule. Once the store has been changed, nothing makes it fail. */
  async start(): Promise<void> {
    const { importer, refresher, now } = this;
    try {
      await importer.start();
    } catch (cause) {
      // A replica must be able to start while the config's host is down, but a config that is wrong should stop a deploy.
      const error = toCrldError(cause);
      if (ERROR_CODES[error.code] !== 'unavailable' || (await this.registry.directory()).names.size === 0) throw error;
      this.reporter.failed('config', error);
    }
    const { fetchInterval } = this.options;
    if (fetchInterval > 0) {
      this.schedule = new Schedule({
        refresher,
        importer,
        fetchInterval,
        now,
        onError: (error, ca) => this.reporter.failed(ca ? 'fetch' : 'config', error, ca),
      });
    }
    this.scheduleHeartbeat();
    await this.followCatalog();
  }

  async statusOf(ca: string): Promise<GetCAStatusResponse | undefined> {
    const status = await liveStatusOf(this.registry, ca);
    return status?.health
      ? { ...status, health: { ...status.health, activity: this.refresher.activityOf(ca) } }
      : status;
  }

  /** Ends the schedule and the downloads, and gives way to other replicas' configs. Checkers go on answering until `close`. */
  stopFetching(): void {
    this.schedule?.stop();
    clearTimeout(this.heartbeat);
    this.stopping.abort();
    this.withdrawal ??= this.importer.stop().catch((error) => this.reporter.failed('config', toCrldError(error)));
  }

  async close(): Promise<void> {
    this.stopFetching();
    await Promise.race([this.withdrawal, sleep(WITHDRAWAL_PATIENCE, undefined, { ref: false })]);
    await this.threads.close();
    await this.refresher.settled();
    await this.archiver.settled();
    await Promise.all([this.downloader.close(), this.registry.close()]);
  }

  /** Apart from the schedule, which a fetch interval of zero turns off. */
  private scheduleHeartbeat(): void {
    const { signal } = this.stopping;
    if (signal.aborted) return;
    // A replica that defers is waiting for the newer ones to stop.
    const delay = this.importer.isDeferring ? Math.min(Math.max(this.options.pollInterval, SECOND), MINUTE) : MINUTE;
    this.heartbeat = setTimeout(async () => {
      await this.importer
        .heartbeat()
        .catch((error) => signal.aborted || this.reporter.failed('config', toCrldError(error)));
      this.scheduleHeartbeat();
    }, delay).unref();
  }

  private afterImport(imported: ImportedConfigs): void {
    this.reporter.imported(imported);
    this.changed.push(...imported.added, ...imported.updated);
  }

  /** Every CA, since another replica may have imported the same change first. */
  private async reload(): Promise<void> {
    const { names } = await this.registry.freshDirectory().catch((cause) => {
      throw reloadFailed('the list of CAs', cause);
    });
    await this.followCatalog();
    const reloads = [...names].map(async (ca) => {
      const checker = this.registry.checker(ca);
      await checker.load().catch((cause) => {
        // With nothing loaded there is no old answer to give.
        if (checker.loaded) throw reloadFailed(JSON.stringify(ca), cause);
      });
    });
    for (const outcome of await Promise.allSettled(reloads)) if (outcome.status === 'rejected') throw outcome.reason;
  }

  private async afterRefresh(ca: string, refreshed: Refreshed): Promise<void> {
    this.reporter.fetched(ca, refreshed);
    // Also when nothing changed here: another replica may have been first.
    await this.registry.checker(ca).load();
    // Not awaited: a time-stamp authority must never hold up a publish.
    if (this.registry.checker(ca).loaded?.version.config?.archiveRetention) void this.archiver.catchUp(ca);
    const health = (await this.statusOf(ca))?.health;
    if (health) this.reporter.health(ca, health);
  }

  /** Loads each CA ahead of its first query, and puts it on the schedule. */
  private async followCatalog(): Promise<void> {
    const directory = await this.registry.directory().catch(() => undefined);
    if (!directory) return;
    this.registry.dropRemoved();
    for (const ca of directory.names) this.registry.checker(ca).preload();
    const changed = this.changed.splice(0);
    this.schedule?.follow(directory.names, changed);
  }
}

function reloadFailed(what: string, cause: unknown): CrldError {
  return new CrldError(
    'RELOAD_FAILED',
    `The config is stored, but this server still answers from the old one, and keeps trying to reload ${what}. ${messageOf(cause)}`,
    { cause },
  );
}
