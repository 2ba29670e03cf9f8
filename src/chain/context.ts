import type { Certificate } from '../pki/certificates/certificate.js';
import type { Crl } from '../pki/crls/crl.js';
import type { RevocationReason } from '../pki/crls/reason.js';
import type { OcspResponse } from '../pki/ocsp.js';
import type { RevocationStatus } from '../revocation/status.js';
import { Budget } from './budget.js';
import { CertificatePool } from './building/certificate-pool.js';
import type { Anchor } from './building/path.js';
import { Signatures } from './building/signatures.js';
import { algorithmCheck } from './checks/algorithms.js';
import { CrlScans } from './revocation/combined-crls.js';
import { type ChainDownloader, Downloads } from './revocation/downloads.js';
import { Timeline } from './revocation/timeline.js';
import { type ChainSettings, revocationPolicyOf } from './settings.js';

export interface ChainOptions extends ChainSettings {
  readonly anchors: readonly Anchor[];
  readonly intermediates?: readonly Certificate[];
  readonly crls?: readonly Crl[];
  readonly ocspResponses?: readonly OcspResponse[];
  /** A revocation for one of these reasons counts even if it is dated after `at`. */
  readonly timelessReasons?: readonly RevocationReason[];
  /** A complete CRL may stand without the delta that it names. The caller then has to warn of that. */
  readonly deltaIsOptional?: boolean;
}

/**
 * The present status in crld's own shards, or undefined for a CA that it has no CRLs for. The issuer is verified.
 * `thisUpdate` is that of the covering CRL. Without it, a good answer cannot meet `maxAge` or `issuedAfter`, and
 * speaks for the past only retroactively.
 */
export type KnownStatus = (
  certificate: Certificate,
  issuer: Pick<Certificate, 'subject' | 'spki'>,
) => Promise<(RevocationStatus & { readonly thisUpdate?: number }) | undefined>;

/** Everything that comes from outside. */
export interface ChainEnvironment {
  /** Milliseconds since the epoch. */
  readonly now: number;
  readonly downloader?: ChainDownloader;
  readonly knownStatus?: KnownStatus;
  /** Replaces `options.budget`, so that all the chains of one signed message draw on one allowance. */
  readonly budget?: Budget;
}

/** What the steps of one validation share. */
export type Context = ReturnType<typeof createContext>;

export function createContext(options: ChainOptions, environment: ChainEnvironment) {
  const { now, downloader, knownStatus, budget = new Budget(options.budget) } = environment;
  const at = Number(options.at ?? now);
  const revocation = revocationPolicyOf(options);
  const checkAlgorithm = algorithmCheck(options.algorithms, at);
  return {
    options,
    revocation,
    budget,
    checkAlgorithm,
    knownStatus,
    timeline: new Timeline(at, now, revocation.freshness, options.timelessReasons),
    store: new CertificatePool(options.intermediates),
    signatures: new Signatures(budget, checkAlgorithm),
    scans: new CrlScans(),
    downloads: downloader && new Downloads(downloader, budget),
  } as const;
}
