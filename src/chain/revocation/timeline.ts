import type { Failure } from '../../errors/crld-error.js';
import type { Certificate } from '../../pki/certificates/certificate.js';
import type { RevocationReason } from '../../pki/crls/reason.js';
import { formatTime, MINUTE } from '../../pki/time.js';
import { CLOCK_SKEW, expiryOf, isFromTheFuture, type Lifetime } from '../../revocation/freshness.js';

/** When a CRL or an OCSP answer can show a certificate to be good. Durations are in milliseconds. */
export interface Freshness {
  /** In place of nextUpdate: it was issued at most this long before the time of the validation. */
  readonly maxAge?: number;
  /** In place of nextUpdate: it was issued at or after this time, such as a day after a signature. */
  readonly issuedAfter?: Date | number;
  /** How long it lasts when it has no nextUpdate. Default 30 minutes. */
  readonly defaultLifetime?: number;
  /** Widens its lifetime at both ends. Without it, an issuer's clock may be 5 minutes ahead, and expiry is exact. */
  readonly tolerance?: number;
  /** Also accept what was issued after the time of the validation. `issuedAfter` implies it. */
  readonly retroactive?: boolean;
}

/** A CRL, an OCSP answer or crld's own answer. */
export interface Statement extends Lifetime {
  /** Certificates that expired at or after this time are still reported. By default none are, once expired. */
  readonly keepsExpiredSince?: number;
}

const DEFAULT_LIFETIME = 30 * MINUTE;

/** Relates revocation data to `at`, the time a validation is about, which need not be `now`. */
export class Timeline {
  readonly skew: number;

  constructor(
    readonly at: number,
    readonly now: number,
    private readonly freshness: Freshness,
    private readonly timelessReasons: readonly RevocationReason[] = [],
  ) {
    this.skew = freshness.tolerance ?? CLOCK_SKEW;
  }

  /** Whether it matters when a statement was issued, and not only that it is in force. */
  get needsIssueDate(): boolean {
    return this.freshness.maxAge !== undefined || this.freshness.issuedAfter !== undefined;
  }

  /** For a question about the present, an event that is already published has happened, whatever date it bears. */
  hasHappened(time: number): boolean {
    return time <= this.at || (time > this.now && this.at >= this.now - this.skew);
  }

  /** Whether a revocation counts at `at`. Whatever its date, it does if the `source` that lists it was out by then. */
  isInEffect({ reason, revokedAt }: { reason: RevocationReason; revokedAt: Date }, source?: Lifetime): boolean {
    if (source && this.isIssued(source)) return true;
    return this.timelessReasons.includes(reason) || this.hasHappened(revokedAt.getTime());
  }

  /** Whether it was out by `at`, and so replaces what came before it. */
  isIssued(statement: Lifetime): boolean {
    return this.hasHappened(statement.thisUpdate) && !isFromTheFuture(statement, this.at, this.skew);
  }

  /**
   * Why `statement` cannot show `certificate` to be good. A revocation needs no such test: it does not go stale.
   * @param name starts the message
   */
  objection(statement: Statement, certificate: Certificate, name: string): Failure | undefined {
    const tooNew = this.#whyTooNew(statement, certificate);
    if (tooNew) {
      const message = `${name} was issued at ${formatTime(statement.thisUpdate)}, ${tooNew}`;
      return { code: 'REVOCATION_DATA_TOO_NEW', message };
    }
    const tooOld = this.#whyTooOld(statement);
    return tooOld ? { code: 'STALE', message: `${name} ${tooOld}. Get a newer one.` } : undefined;
  }

  #whyTooNew(statement: Statement, { notAfter }: Certificate): string | undefined {
    if (!isFromTheFuture(statement, this.at, this.skew)) return undefined;
    if (isFromTheFuture(statement, this.now, this.skew)) return 'which is in the future. Check both clocks.';
    if (!this.freshness.retroactive && this.freshness.issuedAfter === undefined) {
      return `too late to speak for ${formatTime(this.at)}. Pass data from that time, or set freshness.retroactive.`;
    }
    // RFC 5280 §3.3: a CA may forget a revocation once the certificate has expired.
    const mayHaveForgotten = notAfter < Math.min(statement.thisUpdate, statement.keepsExpiredSince ?? Infinity);
    return mayHaveForgotten
      ? 'after the certificate expired, so it may omit a revocation. Pass older data.'
      : undefined;
  }

  #whyTooOld(statement: Statement): string | undefined {
    const { maxAge = Infinity, issuedAfter, defaultLifetime = DEFAULT_LIFETIME, tolerance = 0 } = this.freshness;
    if (!this.needsIssueDate) {
      const expiry = expiryOf(statement, defaultLifetime);
      return this.at > expiry + tolerance ? `expired at ${formatTime(expiry)}` : undefined;
    }
    const earliest = Math.max(this.at - maxAge, Number(issuedAfter ?? -Infinity));
    if (statement.thisUpdate + tolerance >= earliest) return undefined;
    return `was issued at ${formatTime(statement.thisUpdate)}, and the policy asks for ${formatTime(earliest)} or later`;
  }
}
