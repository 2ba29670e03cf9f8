// What a checker does with a version that differs from its own. Stores get restored and replaced, and replicas lag,
// so "different" is not always "later". The order comes from the CRLs' signed numbers and dates, never from a clock.
import type { CAVersion } from '../gen/crld/v1/version.js';
import { sameBytes } from '../pki/bytes.js';
import { keyIdOf, parseCertificate } from '../pki/certificates/certificate.js';
import { stalePolicyOf } from '../revocation/stale-policy.js';
import { crlsInForce, type StoredCrl } from '../revocation/stored-crls.js';
import { extraCrlsOf, isPastOldAge, isSameCrl, isSettledBy, supersedes } from '../revocation/supersession.js';
import { versionIdOf } from '../store/ca-state.js';

/**
 * - `replace`: an admin has reset the CA or changed what it is. The checker forgets what it had.
 * - `follow`: the offered version answers from now on. Any CRL that only the checker has goes on revoking.
 * - `keep`: the offered version lacks a CRL that the checker has, and brings no new one. Only its config is taken.
 * - `ignore`: the offered version is an earlier version from the same store, as a lagging replica gives.
 */
export type Succession = 'replace' | 'follow' | 'keep' | 'ignore';

/** @param seenResets the ids of the resets in every version that has been offered before */
export function successionOf(
  current: CAVersion,
  offered: CAVersion,
  seenResets: ReadonlySet<string>,
  now: number,
): Succession {
  if (current.history?.versions.slice(0, -1).includes(versionIdOf(offered))) return 'ignore';
  if (offered.sources.length === 0 || subjectOf(offered) !== subjectOf(current)) return 'replace';
  if (offered.history?.resets.some((id) => !seenResets.has(id))) return 'replace';
  // A release that keeps no history does not say when it has been reset, so its store's counters have to be believed.
  if (!offered.history && offered.entityVersion > current.entityVersion && offered.changedAt > current.changedAt)
    return 'replace';

  const isBehind = lostCrls(current, offered, now).some((crl) => isPublishedIn(current, crl));
  const bringsNews = lostCrls(offered, current, now).length > 0;
  return isBehind && !bringsNews && haveSameCertificates(current, offered) ? 'keep' : 'follow';
}

/** The CRLs that revoke in `from`, and that `to` neither has nor supersedes, though it still trusts their keys. */
export function lostCrls(from: CAVersion, to: CAVersion, now: number): StoredCrl[] {
  const trusted = new Set([...to.certificates.map((der) => keyIdOf(parseCertificate(der))), ...to.delegatedKeyIds]);
  const [inForce, extra] = [crlsInForce(to.sources), extraCrlsOf(to.sources)];
  const limits = { now, defaultLifetime: stalePolicyOf(to.config).defaultLifetime };
  const members = crlsInForce(from.sources).flatMap(({ base, delta }) => (delta ? [base, delta] : [base]));
  return [...members, ...extraCrlsOf(from.sources)].filter(
    (crl) =>
      trusted.has(crl.info.signerKeyId) &&
      !isSettledBy(inForce, crl) &&
      !extra.some((other) => isSameCrl(other, crl) || supersedes(other, crl)) &&
      (isPublishedIn(from, crl) || !isPastOldAge(crl, to.sources, limits)),
  );
}

function isPublishedIn({ sources }: CAVersion, { info }: StoredCrl): boolean {
  return !info.withdrawn && sources.some(({ crls }) => crls.includes(info));
}

function subjectOf({ certificates: [der] }: CAVersion): string | undefined {
  return der && parseCertificate(der).subject.key;
}

function haveSameCertificates({ certificates }: CAVersion, other: CAVersion): boolean {
  return (
    certificates.length === other.certificates.length &&
    certificates.every((der) => other.certificates.some((each) => sameBytes(each, der)))
  );
}
