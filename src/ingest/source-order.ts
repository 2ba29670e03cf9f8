// The order in which a CA's sources, and each source's URLs, are tried, and what comes of each source.

import { ERROR_CODES } from '../errors/codes.js';
import { CrldError, inContext, toCrldError } from '../errors/crld-error.js';
import { DEFAULT_DEADLINE } from '../fetch/limits.js';
import { displayName, hostOf } from '../fetch/url.js';
import type { Source } from '../gen/crld/v1/version.js';
import { stalePolicyOf } from '../revocation/stale-policy.js';
import type { Draft } from './draft.js';
import type { RunningDownloads } from './running-downloads.js';

/** One URL of a source. */
export interface SourceUrl {
  readonly source: Source;
  readonly url: string;
  readonly urlIndex: number;
  /** Milliseconds, if this try is to have less than the usual time. */
  readonly deadline: number | undefined;
  /** Resolves when a slow download is no longer to be waited for. Absent means never. */
  readonly giveUp: Promise<unknown> | undefined;
}

/** How far a source has got through its URLs. */
interface SourceProgress {
  readonly urls: readonly string[];
  urlIndex: number;
  readonly errors: CrldError[];
  /** The URLs are being tried a second time, each with its full deadline. */
  readonly isSecondTry?: boolean;
  /** Set once a URL has delivered. */
  confirmedAt?: number;
}

/** Each map is by source id. */
export interface SourceResults {
  /** For each source that was tried to the end: its error, or undefined. */
  readonly outcomes: ReadonlyMap<string, CrldError | undefined>;
  /** For each source that delivered: when its origin was asked. */
  readonly confirmations: ReadonlyMap<string, number>;
  /** The sources whose download is still running. */
  readonly unfinished: ReadonlyMap<string, SourceProgress>;
}

interface OrderOptions {
  readonly isDue?: (source: Source) => boolean;
  readonly running?: Pick<RunningDownloads, 'lull'>;
  readonly after?: SourceResults;
  readonly signal?: AbortSignal;
}

/** Gives when the origin was asked, or undefined while the download is still running. Throws if the URL fails. */
type FetchUrl = (target: SourceUrl) => Promise<{ requestedAt: number } | undefined>;

/** Lists come first, since they name partitions. Then come the complete CRLs, and last the deltas that those name. */
export async function forEachDueUrl(
  draft: Draft,
  options: OrderOptions,
  now: () => number,
  fetchUrl: FetchUrl,
): Promise<SourceResults> {
  const { isDue = () => true, running, after, signal } = options;
  const outcomes = new Map<string, CrldError | undefined>();
  const confirmations = new Map<string, number>();
  const unfinished = new Map<string, SourceProgress>();

  /** Tries each URL until one delivers a CRL that has not expired. */
  async function fetchSource(source: Source, giveUp: SourceUrl['giveUp'], progress: SourceProgress): Promise<void> {
    const { id, urls } = source;
    const short = progress.isSecondTry ? undefined : shortDeadlineFor(urls, draft);
    outcomes.delete(id);
    for (; progress.urlIndex < urls.length; progress.urlIndex++) {
      const url = urls[progress.urlIndex] ?? '';
      // An ldap:/// name stands for "your own directory", which only a Windows domain member can find.
      if (!url.startsWith('file:') && !hostOf(url)) continue;
      try {
        const { urlIndex } = progress;
        const deadline = urlIndex < urls.length - 1 ? short : undefined;
        const fetched = await fetchUrl({ source: draft.source(id), url, urlIndex, deadline, giveUp });
        if (!fetched) return void unfinished.set(id, progress);
        progress.confirmedAt = fetched.requestedAt;
        if (!draft.hasExpiredCrl(id, now())) break;
      } catch (error) {
        progress.errors.push(toCrldError(error));
      }
    }
    // With every mirror down, a URL that is merely slow is better than none.
    if (short && progress.confirmedAt === undefined && progress.errors.some(({ code }) => code === 'FETCH_TIMEOUT'))
      return fetchSource(source, giveUp, { urls, urlIndex: 0, errors: [], isSecondTry: true });
    unfinished.delete(id);
    if (progress.confirmedAt !== undefined) confirmations.set(id, progress.confirmedAt);
    outcomes.set(id, progress.confirmedAt === undefined ? combine(progress.errors) : undefined);
  }

  async function fetchAll(isWanted: (source: Source) => boolean): Promise<void> {
    const wanted = draft.sources.filter((source) => source.urls.length > 0 && isWanted(source));
    const giveUp = wanted.length === 0 || draft.isReset ? undefined : running?.lull();
    await Promise.all(
      wanted.map((source) => fetchSource(source, giveUp, resume(after?.unfinished.get(source.id), source.urls))),
    );
    if (signal?.aborted) throw new CrldError('CLOSED', 'The server is shutting down.');
  }

  await fetchAll((source) => source.kind === 'LIST' && isDue(source));
  await fetchAll((source) => (source.kind === 'CRL' || source.kind === 'PARTITION') && isDue(source));
  // A delta that the config names as a source may have arrived ahead of its base.
  const lackedBase = ({ id }: Source) =>
    (outcomes.has(id) ? outcomes : after?.outcomes)?.get(id)?.code === 'DELTA_WITHOUT_BASE';
  if (draft.sources.some(lackedBase) && draft.sources.some(({ id }) => draft.hasNewCrl(id))) await fetchAll(lackedBase);
  draft.updateDeltaSources();
  await fetchAll((source) => source.kind === 'DELTA' && (isDue(source) || draft.hasNewCrl(source.parentId)));
  return { outcomes, confirmations, unfinished };
}

/** A URL that trickles must leave time to ask its mirrors before max_lag passes, unless fetch_timeout says otherwise. */
function shortDeadlineFor(urls: readonly string[], { stored: { ca } }: Draft): number | undefined {
  const share = stalePolicyOf(ca.config).maxLag / 3 / (urls.length - 1);
  return share < DEFAULT_DEADLINE && !ca.config?.fetchTimeout ? share : undefined;
}

/** Goes on from where an earlier refresh stopped, unless the source has other URLs by now. */
function resume(earlier: SourceProgress | undefined, urls: readonly string[]): SourceProgress {
  return earlier?.urls.join() === urls.join()
    ? { ...earlier, errors: [...earlier.errors] }
    : { urls, urlIndex: 0, errors: [] };
}

/** Runs `read` on what came from `url`, and names the URL in any failure. */
export async function blamingOrigin(url: string, read: () => Promise<void>): Promise<void> {
  await read().catch((error) => {
    throw inContext(displayName(url), recode(error, 'CRL_UNREADABLE'));
  });
}

/** Gives an input error another code: bad bytes from an origin are the origin's fault, not the caller's. */
export function recode(cause: unknown, code: 'FETCH_FAILED' | 'CRL_UNREADABLE'): CrldError {
  const error = toCrldError(cause);
  return ERROR_CODES[error.code] === 'input' ? new CrldError(code, error.message, { cause }) : error;
}

/** One error for several. A refusal says more than an outage, so its code wins. */
export function combine(errors: readonly CrldError[]): CrldError | undefined {
  const telling = errors.find(({ code }) => ERROR_CODES[code] === 'refused') ?? errors[0];
  if (!telling || errors.length === 1) return telling;
  const shown = [telling, ...errors.filter((error) => error !== telling).slice(0, 2)].map(({ message }) => message);
  const more = errors.length > shown.length ? ` And ${errors.length - shown.length} more.` : '';
  const retryAfter = Math.min(...errors.map((error) => error.retryAfter ?? 0));
  return new CrldError(telling.code, `${shown.join(' Also: ')}${more}`, { cause: telling, retryAfter });
}
