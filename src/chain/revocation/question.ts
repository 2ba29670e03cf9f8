// What the sources of revocation data are asked, and what they answer.
import type { Failure } from '../../errors/crld-error.js';
import type { Certificate } from '../../pki/certificates/certificate.js';
import type { CrlEntry } from '../../pki/crls/entries.js';
import type { RevokedStatus, UnknownStatus } from '../../revocation/status.js';
import type { Anchor, Link, Path } from '../building/path.js';
import type { Context } from '../context.js';
import type { SoftFailure } from '../result.js';

/** Is the certificate of this link revoked? */
export interface RevocationQuestion extends Link {
  readonly context: Context;
  /** The validated path that the issuer is on. */
  readonly path: Path;
  /** Those that the signer of a CRL may lead to. */
  readonly anchors: readonly Anchor[];
  /** The signers of CRLs and OCSP responses whose own standing waits on this answer. */
  readonly pending: readonly Certificate[];
  /** Validates the signer of a CRL, revocation included. */
  validateSigner(signer: Certificate, anchors: readonly Anchor[], pending: readonly Certificate[]): Promise<SignerPath>;
}

export interface SignerPath {
  readonly certificates: readonly Certificate[];
  readonly failure?: Failure;
  readonly softFailures?: readonly SoftFailure[];
}

/** One source's answer. It is undefined when the source has nothing about the certificate. */
export type Finding =
  | { readonly status: 'good'; readonly softFailures?: readonly SoftFailure[] }
  | RevokedStatus
  | UnknownStatus
  | undefined;

export function isConclusive(finding: Finding): boolean {
  return finding?.status === 'good' || finding?.status === 'revoked';
}

export function revoked({ reason, revokedAt }: Omit<CrlEntry, 'serial'>): RevokedStatus {
  return { status: 'revoked', reason, revokedAt };
}

/** The first problem's code, with what the first few say. */
export function inconclusive(problems: readonly Failure[]): UnknownStatus | undefined {
  const messages = [...new Set(problems.map(({ message }) => message))];
  return problems[0] && { status: 'unknown', code: problems[0].code, message: messages.slice(0, 4).join(' ') };
}
