import type { CertificateAuthorityConfig } from '../gen/tokenserver/admin/config.js';
import { parseDuration } from './duration.js';

/** How a configured CA treats the age of its CRLs. Durations are milliseconds. */
export interface StalePolicy {
  readonly grace: number;
  readonly allowStale: boolean;
  /** For a CRL that has no nextUpdate. */
  readonly defaultLifetime: number;
  /** How long a copy may go without confirmation from the origin. */
  readonly maxLag: number;
}

export function stalePolicyOf(config: CertificateAuthorityConfig | undefined): StalePolicy {
  return {
    grace: parseDuration(config?.staleGrace || '0s'),
    allowStale: config?.onStale === 'ALLOW',
    defaultLifetime: parseDuration(config?.maxCrlAge || '7d'),
    maxLag: config?.maxLag ? parseDuration(config.maxLag) : Infinity,
  };
}
