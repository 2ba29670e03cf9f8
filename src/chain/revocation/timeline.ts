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

/** The dates of a CRL, of an OCSP answer, or of an answer from crld's own shards. */
export interface RevocationData extends Lifetime {
  /**
   * The source still reports certificates that expired at or after this time. If absent, it may drop any expired one.
   */
  readonly keepsExpiredSince?: number;
}

const DEFAULT_LIFETIME = 30 * MINUTE;

/** Judges the dates of revocation data against `at`, the time that is validated for, which may differ from `now`. */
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

  /** Whether the policy judges data by its thisUpdate (`maxAge` or `issuedAfter`), and not by its nextUpdate. */
  get needsIssueDate(): boolean {
    return this.freshness.maxAge !== undefined || this.freshness.issuedAfter !== undefined;
  }

  /**
   * Whether something dated `time` had happened by `at`. When validating for the present, a date in the future counts
   * too: a CA whose clock runs fast has still published the revocation.
   */
  hasHappened(time: number): boolean {
    const isForThePresent = this.at >= this.now - this.skew;
    return time <= this.at || (isForThePresent && time > this.now);
  }

  /** Whether a revocation counts at `at`. If the `source` that lists it was issued by then, its own date is ignored. */
  isInEffect({ reason, revokedAt }: { reason: RevocationReason; revokedAt: Date }, source?: Lifetime): boolean {
    if (source && this.isIssued(source)) return true;
    return this.timelessReasons.includes(reason) || this.hasHappened(revokedAt.getTime());
  }

  /** Whether the data had been issued by `at`, and so replaces earlier data. */
  isIssued(data: Lifetime): boolean {
    return this.hasHappened(data.thisUpdate) && !isFromTheFuture(data, this.at, this.skew);
  }

  /**
   * Why `data` is too old or too new to show that `certificate` is good. Revocations are not tested this way, since
   * they do not go stale.
   * @param name what the message calls the data, such as "The OCSP response"
   */
  objection(data: RevocationData, certificate: Certificate, name: string): Failure | undefined {
    const tooNew = this.#whyTooNew(data, certificate);
    if (tooNew) {
      const message = `${name} was issued at ${formatTime(data.thisUpdate)}, ${tooNew}`;
      return { code: 'REVOCATION_DATA_TOO_NEW', message };
    }
    const tooOld = this.#whyTooOld(data);
    return tooOld ? { code: 'STALE', message: `${name} ${tooOld}. Get a newer one.` } : undefined;
  }

  #whyTooNew(data: RevocationData, { notAfter }: Certificate): string | undefined {
    if (!isFromTheFuture(data, this.at, this.skew)) return undefined;
    if (isFromTheFuture(data, this.now, this.skew)) return 'which is in the future. Check both clocks.';
    if (!this.freshness.retroactive && this.freshness.issuedAfter === undefined) {
      return `too late to speak for ${formatTime(this.at)}. Pass data from that time, or set freshness.retroactive.`;
    }
    // RFC 5280 §3.3: a CA may forget a revocation once the certificate has expired.
    const mayHaveForgotten = notAfter < Math.min(data.thisUpdate, data.keepsExpiredSince ?? Infinity);
    return mayHaveForgotten
      ? 'after the certificate expired, so it may omit a revocation. Pass older data.'
      : undefined;
  }

  #whyTooOld(data: RevocationData): string | undefined {
    const { maxAge = Infinity, issuedAfter, defaultLifetime = DEFAULT_LIFETIME, tolerance = 0 } = this.freshness;
    if (!this.needsIssueDate) {
      const expiry = expiryOf(data, defaultLifetime);
      return this.at > expiry + tolerance ? `expired at ${formatTime(expiry)}` : undefined;
    }
    const earliest = Math.max(this.at - maxAge, Number(issuedAfter ?? -Infinity));
    if (data.thisUpdate + tolerance >= earliest) return undefined;
    return `was issued at ${formatTime(data.thisUpdate)}, and the policy asks for ${formatTime(earliest)} or later`;
  }
}
