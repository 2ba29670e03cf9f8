import { CrldError } from '../errors/crld-error.js';
import { MAX_CRL_BYTES } from '../fetch/limits.js';
import type { CertificateAuthorityConfig } from '../gen/tokenserver/admin/config.js';

/** The most sources that one CA may have. The partitions that its lists name count too. */
export const MAX_SOURCES = 1024;

const SIZE_UNITS: Readonly<Record<string, number>> = {
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  kib: 2 ** 10,
  mib: 2 ** 20,
  gib: 2 ** 30,
};
/** The most bytes that one `node:crypto` call can verify. */
const LARGEST_CRL = 2 ** 31 - 1;

export function maxCrlBytesOf({ maxCrlSize }: CertificateAuthorityConfig): number {
  if (maxCrlSize === '') return MAX_CRL_BYTES;
  const [, count, unit = 'b'] = /^(\d+) ?([kmg]i?b|b)?$/.exec(maxCrlSize.toLowerCase()) ?? [];
  const bytes = Number(count) * (SIZE_UNITS[unit] ?? 0);
  if (bytes > 0 && bytes <= LARGEST_CRL) return bytes;
  throw new CrldError(
    'INVALID_ARGUMENT',
    `${JSON.stringify(maxCrlSize)} is not a size under 2GiB. Write one such as 64MiB.`,
  );
}

/** `crl_url` and `crl_source` as one list, with URLs and paths as written. */
export function declaredSources({
  crlUrl,
  crlSource,
}: CertificateAuthorityConfig): { kind: 'CRL' | 'LIST'; locations: string[] }[] {
  return [...(crlUrl ? [{ url: [crlUrl], listUrl: '' }] : []), ...crlSource].map(({ url, listUrl }) =>
    listUrl ? { kind: 'LIST', locations: [listUrl] } : { kind: 'CRL', locations: url },
  );
}
