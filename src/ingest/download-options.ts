import { maxCrlBytesOf } from '../config/settings.js';
import type { DownloadOptions } from '../fetch/downloader.js';
import { hostOf } from '../fetch/url.js';
import type { CAEntity } from '../gen/crld/store/v1/entities.js';
import type { Source } from '../gen/crld/v1/version.js';
import { CertificateAuthorityConfig } from '../gen/tokenserver/admin/config.js';
import { toPem } from '../pki/pem.js';
import { parseDuration } from '../revocation/duration.js';
import { isDeclared } from './sources.js';

/** What a CA's config says about all of its downloads. */
export function downloadOptionsOf(
  { config = CertificateAuthorityConfig.create(), tlsRoots }: CAEntity,
  sources: readonly Source[],
): DownloadOptions {
  const declared = sources.filter(isDeclared).flatMap(({ urls }) => urls);
  const origins = declared.filter((url) => /^https?:/i.test(url)).map((url) => new URL(url).origin);
  return {
    allowedHosts: [...new Set([...config.allowedHosts, ...declared.flatMap((url) => hostOf(url) ?? [])])],
    // As in LUCI, naming scopes is enough to ask for a token.
    oauth: config.useOauth || config.oauthScopes.length > 0 ? { origins, scopes: config.oauthScopes } : undefined,
    tlsRoots: tlsRoots.map((der) => toPem('CERTIFICATE', der)),
    maxBytes: maxCrlBytesOf(config),
    deadline: config.fetchTimeout ? parseDuration(config.fetchTimeout) : undefined,
  };
}
