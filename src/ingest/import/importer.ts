import pLimit from 'p-limit';
import { closed } from '../../checker/poller.js';
import { type LoadedConfig, readConfig, refuseErrors } from '../../config/load.js';
import { ERROR_CODES } from '../../errors/codes.js';
import { CrldError, toCrldError } from '../../errors/crld-error.js';
import type { Downloader } from '../../fetch/downloader.js';
import type { ImportedConfigs } from '../../gen/tokenserver/admin/admin.js';
import type { DocumentStore } from '../../store/document-store.js';
import { Deployment, type Standing } from './deployment.js';
import type { Occasion } from './precedence.js';

export interface ImporterOptions {
  /** A file, a folder or an https URL. */
  readonly location: string;
  readonly store: DocumentStore;
  readonly downloader: Pick<Downloader, 'get'>;
  readonly now: () => number;
  readonly signal?: AbortSignal;
  readonly onImport: (imported: ImportedConfigs) => void;
  /** This server has begun to serve a newer config in place of its own. Both are revisions. */
  readonly onDefer: (own: string, stored: string) => void;
  /** Resolves once this server answers from what the store holds now. */
  readonly reload: () => Promise<void>;
}

/** Keeps the store's CAs in step with this server's config, as far as other replicas' configs allow. */
export class Importer {
  private readonly deployment: Deployment;
  /** Two queues, so that a config host that hangs holds up no heartbeat. */
  private readonly reading = pLimit(1);
  private readonly writing = pLimit(1);
  /** The revision that this server is known to answer from. */
  private reloaded: string | undefined;
  private stopping: Promise<void> | undefined;

  constructor(private readonly options: ImporterOptions) {
    this.deployment = new Deployment(options.store, options.now);
  }

  get isDeferring(): boolean {
    return this.deployment.standing?.isDeferring === true;
  }

  /** Imports the config, unless replicas with a newer one are running. Nothing is loaded yet, so nothing is reloaded. */
  async start(): Promise<void> {
    await this.reading(async () => this.offer(await this.readValid(), 'start'));
  }

  /** For an admin: this config is the one wanted, whatever other replicas have. */
  async importNow(): Promise<ImportedConfigs> {
    const standing = await this.reading(async () => this.offer(await this.read(), 'chosen'));
    await this.reload(standing);
    if (!standing.imported) throw new CrldError('INTERNAL', 'The config was not imported.');
    return standing.imported;
  }

  /**
   * For the schedule and cron: imports a config that has been edited. One that has not gives way to whatever a later
   * server or edit put in its place, so that in a rolling deploy an old replica does not keep restoring the old config.
   * Either way, this server answers from the stored config when it resolves.
   */
  async reread(): Promise<ImportedConfigs | undefined> {
    const standing = await this.reading(async () => {
      const config = await this.readValid();
      const before = this.deployment.standing?.own;
      // The first read of a config whose host was down at the start is no edit.
      if (!before) return this.offer(config, 'start');
      return this.offer(config, config.revision === before.revision ? 'reread' : 'chosen');
    });
    await this.reload(standing);
    return standing.imported;
  }

  /** Tells other replicas that this one runs, and imports the config as last read if its turn has come. */
  async heartbeat(): Promise<void> {
    const standing = await this.writing(() => {
      const config = this.deployment.standing?.own;
      return config && this.offerInTurn(config, 'heartbeat');
    });
    if (standing?.imported) await this.reload(standing);
  }

  /** Tells other replicas that this one is gone. Nothing is imported afterwards. */
  stop(): Promise<void> {
    this.stopping ??= this.writing(() => this.deployment.withdraw());
    return this.stopping;
  }

  private offer(config: LoadedConfig, occasion: Occasion): Promise<Standing> {
    return this.writing(() => this.offerInTurn(config, occasion));
  }

  private async offerInTurn(config: LoadedConfig, occasion: Occasion): Promise<Standing> {
    if (this.stopping) throw closed();
    const wasDeferring = this.isDeferring;
    const standing = await this.deployment.offer(config, occasion);
    if (standing.isDeferring && !wasDeferring) this.options.onDefer(config.revision, standing.storedRevision);
    if (standing.imported) this.options.onImport(standing.imported);
    return standing;
  }

  private async reload({ imported, storedRevision }: Standing): Promise<void> {
    if (!imported && storedRevision === this.reloaded) return;
    this.reloaded = undefined;
    await this.options.reload();
    this.reloaded = storedRevision;
  }

  private async readValid(): Promise<LoadedConfig> {
    const config = await this.read();
    refuseErrors(config.problems);
    return config;
  }

  private async read(): Promise<LoadedConfig> {
    const { location, downloader, now, signal } = this.options;
    try {
      return await readConfig(location, downloader, now(), signal);
    } catch (cause) {
      const error = toCrldError(cause);
      // The caller sent nothing wrong: it is the config that is missing.
      throw ERROR_CODES[error.code] === 'input' ? new CrldError('INVALID_CONFIG', error.message, { cause }) : error;
    }
  }
}
