import type { CrlFacts } from '../pki/crls/crl.js';
import { scopeKey } from './scope.js';

type Dated = Pick<CrlFacts, 'number' | 'thisUpdate'>;

/** Positive when `a` is the newer of two CRLs of one scope: by CRL number (RFC 5280 §5.2.3), then by date. */
export function compareCrls(a: Dated, b: Dated): number {
  if (a.number !== undefined && b.number !== undefined && a.number !== b.number) return a.number > b.number ? 1 : -1;
  return a.thisUpdate - b.thisUpdate;
}

/**
 * Whether `later` is the later by both signed measures, the number and the date. Where they disagree, as after a CA
 * fails over to a clone, neither CRL takes back what the other lists.
 */
export function isLaterByNumberAndDate(later: Dated, earlier: Dated): boolean {
  return compareCrls(later, earlier) > 0 && later.thisUpdate >= earlier.thisUpdate;
}

export function newest<T extends Dated>(crls: readonly T[]): T | undefined {
  return crls.toSorted(compareCrls).at(-1);
}

export function isDelta(crl: Pick<CrlFacts, 'baseNumber'>): boolean {
  return crl.baseNumber !== undefined;
}

/**
 * RFC 5280 §5.2.4: a delta `applies` to a complete CRL of its scope when its base number <= the complete CRL's
 * number < its own. The caller checks that one key signed both (§6.3.3 (c)(3)).
 */
export function relateDelta(
  base: CrlFacts,
  delta: CrlFacts,
): 'applies' | 'superseded' | 'needs-newer-base' | 'unrelated' {
  if (isDelta(base) || base.number === undefined || delta.baseNumber === undefined) return 'unrelated';
  if (delta.number === undefined || scopeKey(base) !== scopeKey(delta)) return 'unrelated';
  if (delta.number <= base.number) return 'superseded';
  return delta.baseNumber <= base.number ? 'applies' : 'needs-newer-base';
}

/** The newest delta that applies. The pair then has the delta's dates (§5.2.4). */
export function deltaFor<T extends CrlFacts>(base: CrlFacts, candidates: readonly T[]): T | undefined {
  return newest(candidates.filter((delta) => relateDelta(base, delta) === 'applies'));
}
