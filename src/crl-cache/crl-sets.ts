// Chooses which of a CA's CRLs to hand to other software. That software cannot tell that a CRL is missing, and would
// admit the certificates on it. So it gets a whole set of CRLs, or an error.

import type { LoadedVersion } from '../checker/loaded-version.js';
import { CrldError } from '../errors/crld-error.js';
import { redactUrl } from '../fetch/url.js';
import type { Source } from '../gen/crld/v1/version.js';
import { sameBytes } from '../pki/bytes.js';
import { keyIdOf, parseCertificate } from '../pki/certificates/certificate.js';
import type { DistributionPoint } from '../pki/certificates/distribution-point.js';
import type { Crl } from '../pki/crls/crl.js';
import { directoryName, type GeneralName, shareAName, urisOf } from '../pki/names/general-name.js';
import type { UnlistedAnswer } from '../revocation/coverage.js';
import { expiryOf, isFromTheFuture } from '../revocation/freshness.js';
import { isDelta, newest, relateDelta } from '../revocation/order.js';
import { scopeKey } from '../revocation/scope.js';
import { isAtAnyOf } from '../revocation/source-urls.js';
import { stalePolicyOf } from '../revocation/stale-policy.js';
import {
  acceptedCrlsOf,
  type CrlInForce,
  crlsInForce,
  revokeOnlyCrlsOf,
  type StoredCrl,
  unloadedSources,
} from '../revocation/stored-crls.js';
import { extraCrlsOf } from '../revocation/supersession.js';

export type Point = Pick<DistributionPoint, 'names' | 'crlIssuer'>;

const subjects = new WeakMap<Uint8Array, GeneralName>();

/**
 * Every CRL in force, each complete CRL followed by its delta, in an order that is stable across versions. A CRL that
 * its source no longer publishes is included until it expires, since it still revokes. Throws while a partition or a
 * delta is not loaded.
 */
export function wholeSet(loaded: LoadedVersion): StoredCrl[] {
  const { coverage, version, now } = loaded;
  requireWhole(coverage.anySerial);
  const inForce = crlsInForce(version.sources).filter(
    (crl) => !crl.base.info.withdrawn || now() <= coverage.expiryOf(crl),
  );
  return [...flatten(inForce), ...outOfOrderCrls(loaded)];
}

/**
 * The CRLs that are not in force but still revoke, such as one with a later date and a lower number. A CRL is left out
 * if it is defective, dated in the future, expired, or a delta with no base here, because other software would refuse
 * the whole set over it.
 */
export function outOfOrderCrls({ version, coverage, now }: LoadedVersion): StoredCrl[] {
  const { defaultLifetime } = stalePolicyOf(version.config);
  const fitsABase = (delta: StoredCrl) =>
    coverage.crls.some(({ base }) => base.scopeId === delta.scopeId && relateDelta(base, delta) === 'superseded');
  return extraCrlsOf(version.sources).filter(
    (crl) =>
      !crl.info.defective &&
      !isFromTheFuture(crl, now()) &&
      now() <= expiryOf(crl, defaultLifetime) &&
      (!isDelta(crl) || fitsABase(crl)),
  );
}

/** The set for another crld. It can be told which CRLs only revoke, and so is given every CRL of the sources. */
export function setForCrld(sources: readonly Source[]): { published: StoredCrl[]; revokeOnly: StoredCrl[] } {
  const [accepted, others] = [acceptedCrlsOf(sources), revokeOnlyCrlsOf(sources)];
  // The reader works out for itself what it means that a CRL shares a file with a later one.
  const published = [
    ...accepted.filter(({ info }) => !info.withdrawn),
    ...others.filter(({ info }) => info.publishedBesideLater),
  ];
  return { published, revokeOnly: [...accepted, ...others].filter((crl) => !published.includes(crl)) };
}

/**
 * Adds the last delta of each complete CRL that is newer than that delta. This happens when a CA publishes a complete
 * CRL before the delta that goes with it. The old delta adds no entry, but without it `validateChain`, or a crld that
 * reads the set, would take a delta to be missing.
 */
export function withOvertakenDeltas({ version }: LoadedVersion, crls: readonly StoredCrl[]): StoredCrl[] {
  const scopesWithDelta = new Set(crls.filter(isDelta).map(({ scopeId }) => scopeId));
  const overtaken = acceptedCrlsOf(version.sources).filter(
    (crl) => isDelta(crl) && !crl.info.withdrawn && !scopesWithDelta.has(crl.scopeId),
  );
  return [...crls, ...overtaken.filter((delta) => crls.some(({ scopeId }) => scopeId === delta.scopeId))];
}

/**
 * The CRLs that `point` names, by their source's URL or their issuing distribution point. If it names none, the CRLs of
 * `issuers` that are not partitioned. Empty if this CA has neither. Throws if a needed CRL is not loaded.
 */
export function setForPoint(loaded: LoadedVersion, point: Point, issuers: readonly GeneralName[]): StoredCrl[] {
  const { coverage, version } = loaded;
  // RFC 5280 §6.3.3 (b)(2)(i): a point with no name of its own goes by its CRL issuer's.
  const names = point.names.length > 0 ? point.names : point.crlIssuer;
  const sources = sourcesAt(loaded, names);
  const scopeIds = new Set(acceptedCrlsOf(sources).map(({ scopeId }) => scopeId));
  const eligible = coverage.crls.filter(({ base }) => issuers.length === 0 || isIssuedBy(base, issuers));
  const named = eligible.filter(({ base }) => scopeIds.has(base.scopeId) || shareAName(base.scope.names, names));
  const unpartitioned = eligible.filter(({ base }) => issuers.length > 0 && isUnpartitioned(base, issuers));
  const found = named.length > 0 ? named : unpartitioned;

  // A source that has not loaded matters if the point names it, if it may bring the issuer's first matching CRL, or if
  // it may list the same certificates as the CRLs that were found.
  const isAwaited = unloadedSources(version.sources).some((source) => sources.includes(source));
  const mayYetCome = found.length === 0 && hasSubjectAmong(version.certificates, issuers);
  const mayBePartial = found.length > 0 && coverage.mayLackPart(found);
  if (isAwaited || mayYetCome || mayBePartial) requireWhole(coverage.anySerial);
  if (found.length > 0) requireWhole(coverage.relyingOn(found));
  const extra = outOfOrderCrls(loaded).filter(({ scopeId }) => found.some(({ base }) => base.scopeId === scopeId));
  return [...flatten(found), ...extra];
}

/** What the CA publishes at `url`: a complete CRL or a delta alone, unless it puts several in one file. */
export function publishedAt(loaded: LoadedVersion, url: string): StoredCrl[] {
  const names = [uri(url)];
  const usable = setForPoint(loaded, { names, crlIssuer: [] }, []);
  const [base] = usable;
  const configured = sourcesAt(loaded, names);
  const sources =
    configured.length > 0 ? configured : loaded.version.sources.filter(({ crls }) => base && crls.includes(base.info));
  return acceptedCrlsOf(sources).filter(
    (crl) => !crl.info.withdrawn && usable.some(({ scopeId }) => scopeId === crl.scopeId),
  );
}

/**
 * The CRLs in force that could be a later issue of `crl`: those of the same scope and kind (complete or delta), unless
 * the key identifiers show that another key signed them.
 */
export function comparableCrls({ version }: LoadedVersion, crl: Crl): StoredCrl[] {
  const { authorityKeyId } = crl;
  const certificates = version.certificates.map(parseCertificate);
  const isOtherKey = ({ info }: StoredCrl) => {
    const signers = certificates.filter((certificate) => keyIdOf(certificate) === info.signerKeyId);
    const ids = signers.flatMap(({ subjectKeyId }) => (subjectKeyId ? [subjectKeyId] : []));
    return authorityKeyId && ids.length > 0 && !ids.some((id) => sameBytes(id, authorityKeyId));
  };
  const scope = scopeKey(crl);
  return flatten(crlsInForce(version.sources)).filter(
    (stored) => isDelta(stored) === isDelta(crl) && scopeKey(stored) === scope && !isOtherKey(stored),
  );
}

/** The newest of the CRLs. Undefined if they are of several keys, since nothing then says which key is meant. */
export function newestOfOneSequence(crls: readonly StoredCrl[]): StoredCrl | undefined {
  return new Set(crls.map(({ sequenceId }) => sequenceId)).size === 1 ? newest(crls) : undefined;
}

export function sourcesAt({ version }: LoadedVersion, names: readonly GeneralName[]): Source[] {
  // An older server sends its URLs with the credentials masked, and no digests of them. To match those, the wanted URLs
  // are masked in the same way.
  const masked = urisOf(names).map((url) => uri(redactUrl(url)));
  return version.sources.filter(
    (source) =>
      source.kind !== 'LIST' && isAtAnyOf(source, source.urlDigests.length > 0 ? names : [...names, ...masked]),
  );
}

export function isIssuedBy({ issuer }: StoredCrl, names: readonly GeneralName[]): boolean {
  return shareAName(names, [directoryName(issuer)]);
}

/** Whether a CA's subject is one of `names`. All certificates of a CA have one subject, so only the first is read. */
export function hasSubjectAmong([der]: readonly Uint8Array[], names: readonly GeneralName[]): boolean {
  if (!der) return false;
  const subject = subjects.get(der) ?? directoryName(parseCertificate(der).subject);
  subjects.set(der, subject);
  return shareAName(names, [subject]);
}

/** The CRL names no distribution point, or names its issuer, which is the default point of RFC 5280 §6.3.3. */
function isUnpartitioned({ scope }: StoredCrl, issuers: readonly GeneralName[]): boolean {
  return scope.names.length === 0 || shareAName(scope.names, issuers);
}

function uri(text: string): GeneralName {
  return { type: 'uri', text };
}

/** Throws if a needed CRL is missing. An expired CRL is no reason to throw, since its reader can see its dates. */
function requireWhole({ freshUntil, afterwards }: UnlistedAnswer): void {
  if (freshUntil === -Infinity && afterwards.status === 'unknown')
    throw new CrldError(afterwards.code, afterwards.message);
}

function flatten(crls: readonly CrlInForce[]): StoredCrl[] {
  return crls
    .toSorted((a, b) => (a.base.scopeId < b.base.scopeId ? -1 : 1))
    .flatMap(({ base, delta }) => (delta ? [base, delta] : [base]));
}
