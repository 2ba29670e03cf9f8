import type { ErrorCode } from '../errors/codes.js';
import type { RevocationReason } from '../pki/crls/reason.js';

export interface GoodStatus {
  readonly status: 'good';
  /** The CRL has expired, and the CA's config says to answer all the same. */
  readonly stale?: true;
  /** The serial was bare digits and was read as decimal, but read as hex it is revoked. */
  readonly warning?: string;
}

export interface RevokedStatus {
  readonly status: 'revoked';
  readonly reason: RevocationReason;
  readonly revokedAt: Date;
}

/** The question could not be answered. Never treat this as good. */
export interface UnknownStatus {
  readonly status: 'unknown';
  readonly code: ErrorCode;
  readonly message: string;
}

export type RevocationStatus = GoodStatus | RevokedStatus | UnknownStatus;

// Shared, so that the commonest answer allocates nothing.
export const GOOD: GoodStatus = Object.freeze({ status: 'good' });
export const GOOD_BUT_STALE: GoodStatus = Object.freeze({ status: 'good', stale: true });

export function unknown(code: ErrorCode, message: string): UnknownStatus {
  return Object.freeze({ status: 'unknown', code, message });
}
