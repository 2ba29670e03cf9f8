import { MAX_CONFIG_BYTES } from '../config/load.js';
import { CrldError, inContext, toCrldError } from '../errors/crld-error.js';
import type { Downloader, DownloadOptions, Validators } from '../fetch/downloader.js';
import { displayName, hostOf } from '../fetch/url.js';
import type { HighWaterMark } from '../gen/crld/store/v1/entities.js';
import { Source } from '../gen/crld/v1/version.js';
import { admit, raiseMarks } from '../revocation/admission.js';
import { expiryOf } from '../revocation/freshness.js';
import { heldCrlsOf, storedCrlsOf } from '../revocation/held.js';
import { stalePolicyOf } from '../revocation/stale-policy.js';
import { withoutSpentCrls } from '../revocation/supersession.js';
import type { CaState } from '../store/ca-state.js';
import { downloadOptionsOf } from './download-options.js';
import { Downloads, type FinishedDownload } from './downloads.js';
import { combine, recode } from './source-errors.js';
import { isDeclared, parsePartitionList, withDeltas, withPartitions } from './sources.js';
import type { Tasks } from './tasks.js';

const NEARLY_DOWNLOADED = 32 << 20;

export interface Tools {
  readonly downloader: Pick<Downloader, 'download'>;
  readonly workers: Tasks;
  readonly now: () => number;
}

export interface RoundOptions {
  /** Downloads even what has not changed. */
  readonly force?: boolean;
  /** Forgets which numbers and scopes were seen before. */
  readonly reset?: boolean;
  /** Reads the stored version back first, and repairs what is damaged. */
  readonly audit?: boolean;
  /** Picks the sources to fetch; by default all. */
  readonly isDue?: (source: Source) => boolean;
  /** Where a slow download goes on after the round. Without them, or in a reset, every download is waited for. */
  readonly downloads?: Downloads;
  /** The round that this one goes on from. */
  readonly after?: Pick<Round, 'outcomes' | 'unfinished'>;
  readonly signal?: AbortSignal;
  readonly onActivity?: (activity: string) => void;
}

/** How far a source has got through its URLs. */
interface SourceProgress {
  readonly urls: readonly string[];
  urlIndex: number;
  readonly errors: CrldError[];
  /** Set once a URL has delivered. */
  confirmedAt?: number;
}

/** One pass over a CA's sources. It writes nothing: a source that fails keeps what it had, and the others move on. */
export class Round {
  sources: Source[];
  /** By SHA-256: the accepted CRLs that the store does not have. */
  readonly blobs = new Map<string, Uint8Array>();
  /** By source id, for each source tried: its error, or undefined. */
  readonly outcomes = new Map<string, CrldError | undefined>();
  /** By source id, for each source that delivered: when its origin was asked. */
  readonly confirmations = new Map<string, number>();
  /** By source id: those whose download is still running. */
  readonly unfinished = new Map<string, SourceProgress>();
  private readonly downloads: Downloads;
  /** The SHA-256 of each CRL that had been accepted when the round began. */
  private readonly heldBefore: ReadonlySet<string>;
  private readonly downloadOptions: DownloadOptions;
  private readonly defaultLifetime: number;

  /** @param intact the SHA-256 of each CRL that the store has */
  constructor(
    private readonly state: CaState,
    private readonly intact: ReadonlySet<string>,
    private readonly tools: Tools,
    private readonly options: RoundOptions,
  ) {
    const { ca, crl } = state;
    this.sources = crl.sources.map((source) => ({
      ...source,
      provisional: source.provisional || options.reset === true,
    }));
    this.heldBefore = new Set(heldCrlsOf(crl.sources).map(({ info }) => info.sha256));
    this.downloads = options.downloads ?? new Downloads();
    this.downloadOptions = downloadOptionsOf(ca, crl.sources);
    this.defaultLifetime = stalePolicyOf(ca.config).defaultLifetime;
  }

  async run(): Promise<void> {
    const { isDue = () => true, reset, after } = this.options;
    await this.fetchAll((source) => source.kind === 'LIST' && isDue(source));
    await this.fetchAll((source) => (source.kind === 'CRL' || source.kind === 'PARTITION') && isDue(source));
    // A configured delta may have come in ahead of its base.
    const lackedBase = ({ id }: Source) =>
      (this.outcomes.has(id) ? this : after)?.outcomes.get(id)?.code === 'DELTA_WITHOUT_BASE';
    if (heldCrlsOf(this.sources).some(({ info }) => !this.heldBefore.has(info.sha256))) await this.fetchAll(lackedBase);
    const hasNewBase = ({ parentId }: Source) =>
      this.sourceById(parentId).crls.some(({ sha256 }) => !this.heldBefore.has(sha256));
    // A delta from before the reset could otherwise be taken to update the renumbered base.
    if (reset) this.sources = this.sources.filter((source) => source.kind !== 'DELTA' || !hasNewBase(source));
    this.sources = withDeltas(this.sources);
    await this.fetchAll((source) => source.kind === 'DELTA' && (isDue(source) || hasNewBase(source)));
    if (reset) this.endReset();
    this.sources = withoutSpentCrls(this.sources, { now: this.tools.now(), defaultLifetime: this.defaultLifetime });
    const stored = new Set(storedCrlsOf(this.sources).map(({ sha256 }) => sha256));
    for (const sha256 of this.blobs.keys()) if (!stored.has(sha256)) this.blobs.delete(sha256);
  }

  /** The stored marks, less those of the scopes that a reset has just started afresh. */
  get marks(): HighWaterMark[] {
    const delivered = this.sources.filter(
      ({ id }) => this.options.reset && this.outcomes.has(id) && !this.outcomes.get(id),
    );
    const families = heldCrlsOf(delivered).map(({ family }) => family);
    return this.state.crl.marks.filter(({ seriesId }) => !families.some((family) => seriesId.startsWith(family)));
  }

  /** A source that did not deliver is held to its scope again. Withdrawn CRLs go, since the admin vouches for what is left. */
  private endReset(): void {
    if ([...this.outcomes.values()].every((error) => !error)) {
      for (const { id, urls, crls } of this.sources) {
        if (urls.length === 0 || !this.outcomes.has(id)) this.update(id, { revokeOnly: [] });
        this.update(id, { crls: crls.filter(({ withdrawn }) => !withdrawn) });
      }
    }
    for (const { id, provisional } of this.state.crl.sources) if (!provisional) this.update(id, { provisional });
  }

  private async fetchAll(isWanted: (source: Source) => boolean): Promise<void> {
    const wanted = this.sources.filter((source) => source.urls.length > 0 && isWanted(source));
    if (wanted.length === 0) return;
    const impatient = this.options.reset ? undefined : this.options.downloads?.lull();
    await Promise.all(wanted.map((source) => this.fetchSource(source, impatient)));
    if (this.options.signal?.aborted) throw new CrldError('CLOSED', 'The server is shutting down.');
  }

  /** Tries each URL until one delivers something current. */
  private async fetchSource({ id, urls }: Source, impatient: Promise<unknown> | undefined): Promise<void> {
    const earlier = this.options.after?.unfinished.get(id);
    const progress: SourceProgress =
      earlier?.urls.join() === urls.join()
        ? { ...earlier, errors: [...earlier.errors] }
        : { urls, urlIndex: 0, errors: [] };
    this.outcomes.delete(id);
    for (; progress.urlIndex < urls.length; progress.urlIndex++) {
      const url = urls[progress.urlIndex] ?? '';
      // An ldap:/// name stands for "your own directory", which only a Windows domain member can find.
      if (!url.startsWith('file:') && !hostOf(url)) continue;
      try {
        const finished = await this.download(id, url, progress.urlIndex, impatient);
        if (!finished) return void this.unfinished.set(id, progress);
        await this.take(id, url, progress.urlIndex, finished);
        progress.confirmedAt = finished.requestedAt;
        if (!this.hasExpiredCrl(id)) break;
      } catch (error) {
        progress.errors.push(toCrldError(error));
      }
    }
    this.unfinished.delete(id);
    if (progress.confirmedAt !== undefined) this.confirmations.set(id, progress.confirmedAt);
    this.outcomes.set(id, progress.confirmedAt === undefined ? combine(progress.errors) : undefined);
  }

  /** Undefined while it is still running. */
  private download(
    id: string,
    url: string,
    urlIndex: number,
    impatient: Promise<unknown> | undefined,
  ): Promise<FinishedDownload | undefined> {
    const source = this.sourceById(id);
    const options: DownloadOptions = {
      ...this.downloadOptions,
      ...(source.kind === 'LIST' && { maxBytes: MAX_CONFIG_BYTES }),
      learnt: !isDeclared(source),
      validators: this.validatorsFor(source, urlIndex),
      onProgress: (bytes, total) => {
        // A thread is kept only briefly, so it is started near the end.
        if (source.kind !== 'LIST' && total !== undefined && total - bytes < NEARLY_DOWNLOADED)
          this.tools.workers.prepare?.();
        this.reportProgress(bytes, total);
      },
    };
    const start = async (signal: AbortSignal) => {
      if (this.options.signal?.aborted) throw new CrldError('CLOSED', 'The server is shutting down.');
      const requestedAt = this.tools.now();
      const download = await this.tools.downloader.download(url, { ...options, signal }).catch((error) => {
        throw recode(error, 'FETCH_FAILED');
      });
      return { download, requestedAt };
    };
    // Once another fetch has brought the source a CRL, a download that began earlier could only bring an older one.
    return this.downloads.take(id, `${url} ${hashesOf(source)}`, start, impatient);
  }

  private async take(id: string, url: string, urlIndex: number, { download }: FinishedDownload): Promise<void> {
    if (!download.modified) return;
    const source = this.sourceById(id);
    try {
      if (source.kind === 'LIST') this.takeList(id, download.bytes);
      else await this.takeCrls(id, download.bytes);
    } catch (error) {
      throw inContext(displayName(url), recode(error, 'CRL_UNREADABLE'));
    }
    // Only now: an ETag kept from a refused download would hide the good one behind a 304. And once the CRL has
    // changed, a 304 from another mirror would no longer mean that it has what we hold.
    const mirrors =
      hashesOf(source) === hashesOf(this.sourceById(id))
        ? source.validators.filter((held) => held.urlIndex !== urlIndex)
        : [];
    const { etag = '', lastModified = '' } = download.validators;
    const own = etag || lastModified ? [{ urlIndex, etag, lastModified }] : [];
    this.update(id, { validators: [...mirrors, ...own].sort((a, b) => a.urlIndex - b.urlIndex), provisional: false });
  }

  /** Undefined when the URL must be downloaded whether it has changed or not. */
  private validatorsFor({ id, validators, crls, revokeOnly }: Source, urlIndex: number): Validators | undefined {
    const { force, reset, audit } = this.options;
    const held = validators.find((known) => known.urlIndex === urlIndex);
    if (
      !held ||
      force ||
      reset ||
      ![...crls, ...revokeOnly].every(({ sha256 }) => this.intact.has(sha256) || this.blobs.has(sha256))
    )
      return undefined;
    // A file can be replaced by one with an older time, which If-Modified-Since would never notice.
    if (audit && !held.etag && this.hasExpiredCrl(id)) return undefined;
    return { etag: held.etag || undefined, lastModified: held.lastModified || undefined };
  }

  private takeList(id: string, file: Uint8Array): void {
    const listed = parsePartitionList(file);
    this.sources = withPartitions(this.sources.map((source) => (source.id === id ? { ...source, listed } : source)));
  }

  private async takeCrls(id: string, file: Uint8Array): Promise<void> {
    const {
      certificates: [first = new Uint8Array(), ...rest],
      crlSigners,
    } = this.state.ca;
    this.options.onActivity?.('verifying');
    const authentic = await this.tools.workers.examine({ file, certificates: [first, ...rest], crlSigners });
    const source = this.sourceById(id);
    const others = this.sources.filter((other) => other !== source);
    // An earlier URL of this source may have delivered in this very round.
    const marks = [
      ...raiseMarks([], source.provisional ? [] : [source]),
      ...(this.options.reset ? [] : this.state.crl.marks),
    ];
    const { now } = this.tools;
    const { refusal, ...held } = admit(authentic, { source, others, marks, now: now(), reset: this.options.reset });
    this.update(id, held);
    for (const { info, der } of authentic) if (!this.intact.has(info.sha256)) this.blobs.set(info.sha256, der);
    if (refusal) throw refusal;

    // A source that had only inherited one of these CRLs gives it up.
    const taken = new Set(heldCrlsOf([this.sourceById(id)]).map(({ series }) => series));
    for (const other of others.filter(({ provisional }) => provisional)) {
      const givenUp = heldCrlsOf([other]).flatMap(({ series, info }) => (taken.has(series) ? [info] : []));
      this.update(other.id, {
        crls: other.crls.filter((info) => !givenUp.includes(info)),
        revokeOnly: [...other.revokeOnly, ...givenUp],
        validators: [],
      });
    }
  }

  private hasExpiredCrl(id: string): boolean {
    const held = heldCrlsOf(this.sources.filter((source) => source.id === id));
    return held.some((crl) => !crl.info.withdrawn && this.tools.now() > expiryOf(crl, this.defaultLifetime));
  }

  private reportProgress(bytes: number, total: number | undefined): void {
    const megabytes = (count: number) => `${(count / 1e6).toFixed(1)} MB`;
    const sources = this.sources.length > 1 ? `source ${this.outcomes.size + 1} of ${this.sources.length}, ` : '';
    this.options.onActivity?.(`downloading ${sources}${megabytes(bytes)}${total ? ` of ${megabytes(total)}` : ''}`);
  }

  /** An empty one for an id that the CA does not have. */
  private sourceById(id: string): Source {
    return this.sources.find((source) => source.id === id) ?? Source.create();
  }

  private update(id: string, changes: Partial<Source>): void {
    this.sources = this.sources.map((source) => (source.id === id ? { ...source, ...changes } : source));
  }
}

function hashesOf({ crls }: Source): string {
  return crls.map(({ sha256 }) => sha256).join();
}
