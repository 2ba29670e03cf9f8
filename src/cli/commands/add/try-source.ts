// Fetches and verifies a CRL once, so that `crld add` finds a mistake before a server does.

import type { ConfiguredCa } from '../../../config/validate-ca.js';
import { CrldError, type Failure, inContext, toCrldError } from '../../../errors/crld-error.js';
import type { Downloader } from '../../../fetch/downloader.js';
import { displayName, redactUrl } from '../../../fetch/url.js';
import { CAEntity } from '../../../gen/crld/store/v1/entities.js';
import { type CRLInfo, Source } from '../../../gen/crld/v1/version.js';
import { downloadOptionsOf } from '../../../ingest/download-source.js';
import { verifyFile } from '../../../ingest/verify-file.js';
import { areAllUnfetchable } from '../../../pki/names/uri.js';
import { formatCount } from '../../../pki/text.js';
import { formatTime, SECOND } from '../../../pki/time.js';
import { formatRelative } from '../../../revocation/duration.js';
import { isFromTheFuture } from '../../../revocation/freshness.js';

/** The deadline is short because a person is waiting. A source that takes longer is still added, with a warning. */
const DEADLINE = 30 * SECOND;
/** Matches the download error of an origin that is up, and says that there is no such file. */
const NOT_THERE = /answered HTTP (404|410)\b/;

export interface FoundCrl {
  readonly number: string | undefined;
  readonly isDelta: boolean;
  readonly entries: number;
  readonly nextUpdate: Date | undefined;
}

export interface Trial {
  /** The source's URL or path, without any credentials. */
  readonly source: string;
  /** Empty if the origin could not be reached. */
  readonly crls: readonly FoundCrl[];
  readonly warnings: readonly string[];
}

/**
 * Throws if the source is clearly wrong, such as a 404 or another CA's CRL. An origin that cannot be reached gives only
 * a warning, since the server may reach it from elsewhere or later.
 */
export async function trySource(
  url: string,
  ca: ConfiguredCa,
  downloader: Pick<Downloader, 'get'>,
  now: number,
): Promise<Trial> {
  const source = displayName(url);
  const entity = CAEntity.create({ config: ca.config, tlsRoots: ca.tlsRoots.map(({ der }) => der) });
  const options = downloadOptionsOf(entity, [Source.create({ urls: [url] })]);
  let file: Uint8Array;
  try {
    file = await downloader.get(url, { ...options, deadline: options.deadline ?? DEADLINE, attempts: 1 });
  } catch (error) {
    const { code, message } = toCrldError(error);
    if (code !== 'FETCH_FAILED' && code !== 'FETCH_TIMEOUT') throw error;
    if (NOT_THERE.test(message)) throw new CrldError('NO_SUCH_CRL', message);
    const consequence = `The CRL was NOT checked. Until a server can fetch it, certificates of "${ca.name}" are unknown.`;
    return { source, crls: [], warnings: [message, consequence] };
  }
  const found = verifyCrlsOf(ca, file, source);
  return {
    source,
    crls: found.map(({ info: { number, baseNumber, entries, nextUpdate } }) => ({
      number: number || undefined,
      isDelta: Boolean(baseNumber),
      entries,
      nextUpdate: nextUpdate === undefined ? undefined : new Date(nextUpdate),
    })),
    warnings: found
      .flatMap(({ info, defect }) => [
        ...(defect ? [defect.message] : []),
        ...info.warnings,
        ...dateWarnings(info, now),
        ...deltaWarnings(info),
      ])
      .map((warning) => `${source}: ${warning}`),
  };
}

export function describeCrl({ number, isDelta, entries, nextUpdate }: FoundCrl, now: number): string {
  const title = `${isDelta ? 'delta CRL' : 'CRL'} ${number ?? 'with no number'}`;
  const expiry = nextUpdate
    ? `${nextUpdate.getTime() < now ? 'expired' : 'expires'} ${formatTime(nextUpdate.getTime())} (${formatRelative(nextUpdate, now)})`
    : 'no expiry date';
  return `${title}, ${formatCount(entries)} ${entries === 1 ? 'entry' : 'entries'}, ${expiry}`;
}

function verifyCrlsOf(ca: ConfiguredCa, file: Uint8Array, source: string): { info: CRLInfo; defect?: Failure }[] {
  const certificates = ca.certificates.map(({ der }) => der);
  try {
    return verifyFile({ file, certificates, crlSigners: ca.crlSigners.map(({ der }) => der) });
  } catch (error) {
    throw inContext(source, error);
  }
}

function dateWarnings({ thisUpdate, nextUpdate }: CRLInfo, now: number): string[] {
  if (isFromTheFuture({ thisUpdate, nextUpdate }, now))
    return [`The CRL is dated ${formatTime(thisUpdate)}, in the future. Check the CA's clock and this machine's.`];
  return nextUpdate !== undefined && nextUpdate < now ? ['The CRL has expired. Have the CA publish a new one.'] : [];
}

function deltaWarnings({ deltaUrls, baseNumber }: CRLInfo): string[] {
  if (baseNumber || !areAllUnfetchable(deltaUrls)) return [];
  return [
    `The CRL's delta is only at ${redactUrl(deltaUrls[0] ?? '')}, which cannot be fetched. Certificates are unknown until a URL or a file for the delta is added too.`,
  ];
}
