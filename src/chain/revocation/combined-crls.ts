import { sameBytes } from '../../pki/bytes.js';
import type { Certificate } from '../../pki/certificates/certificate.js';
import type { Crl } from '../../pki/crls/crl.js';
import { findRevocation } from '../../revocation/entries.js';
import { deltaFor, isDelta, isLaterByNumberAndDate } from '../../revocation/order.js';
import type { Issuer } from '../building/path.js';
import { remember } from '../memo.js';
import type { Timeline } from './timeline.js';

/** A CRL with the key that signed it. `authorityOf` decides whether that key was allowed to. */
export interface SignedCrl {
  readonly crl: Crl;
  readonly signer: Issuer;
}

/** A complete CRL with its delta, if any, or a delta that has no base and so can only revoke. */
export interface CombinedCrl extends SignedCrl {
  readonly delta?: Crl;
  /** The delta if there is one, and otherwise `crl`. Its number and dates are those of the combination. */
  readonly latest: Crl;
  /** Every delta that the same key signed. */
  readonly deltas: readonly Crl[];
}

/**
 * Pairs each complete CRL with its delta, newest first. When validating for a past time, a complete CRL can appear
 * twice: with the delta that was out by then, and with a later one.
 */
export function combineCrls(signed: readonly SignedCrl[], timeline: Timeline): CombinedCrl[] {
  const allDeltas = signed.filter(({ crl }) => isDelta(crl));
  const complete = signed
    .filter(({ crl }) => !isDelta(crl))
    .flatMap(({ crl, signer }) => {
      // RFC 5280 §6.3.3 (c)(3) and (h): one key signs both.
      const deltas = allDeltas.filter((delta) => sameBytes(delta.signer.spki, signer.spki)).map((delta) => delta.crl);
      const issued = deltas.filter((delta) => timeline.isIssued(delta));
      const choices = new Set([deltaFor(crl, issued), deltaFor(crl, deltas)]);
      return [...choices].map((delta) => ({ crl, signer, delta, latest: delta ?? crl, deltas }));
    });
  const deltasWithoutBase = allDeltas
    .filter(({ crl }) => !complete.some(({ delta }) => delta === crl))
    .map(({ crl, signer }) => ({ crl, signer, latest: crl, deltas: [] }));
  return [...complete, ...deltasWithoutBase].sort((a, b) => b.latest.thisUpdate - a.latest.thisUpdate);
}

/**
 * Whether `later` replaces `earlier`, and so can release a hold. The same key must have signed both, and the CRL
 * numbers and the dates must not disagree about which is later.
 */
export function supersedes(later: CombinedCrl, earlier: CombinedCrl): boolean {
  return sameBytes(later.signer.spki, earlier.signer.spki) && isLaterByNumberAndDate(later.latest, earlier.latest);
}

type Scan = ReturnType<typeof findRevocation>;

/** Looks a certificate up in a combined CRL once, however many paths it is on. */
export class CrlScans {
  readonly #found = new Map<Certificate, Map<Crl, Map<Crl | undefined, Scan>>>();

  find(certificate: Certificate, { crl, delta }: CombinedCrl): Scan {
    const byBase = remember(this.#found, certificate, () => new Map());
    const byDelta = remember(byBase, crl, () => new Map());
    return remember(byDelta, delta, () => findRevocation(certificate, crl, delta));
  }
}
