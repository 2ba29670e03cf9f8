// Which of a CA's CRLs may be handed to other software. It cannot know what is missing, so a set is whole or refused.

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
  type StoredCrl,
  unloadedSources,
} from '../revocation/stored-crls.js';
import { extraCrlsOf } from '../revocation/supersession.js';

export type Point = Pick<DistributionPoint, 'names' | 'crlIssuer'>;

const subjects = new WeakMap<Uint8Array, GeneralName>();

/**
 * Every CRL in force, each complete CRL followed by its delta, in an order that holds from version to version.
 * Those that their source has dropped are among them until they expire, as they still revoke. Throws while a part is missing.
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
 * The CRLs that revoke beside those in force, as far as other software can be given them. It would refuse a whole set
 * for one that is defective, dated ahead, or a delta of a base that is missing.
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

/**
 * The set, and for a complete CRL that has overtaken its delta, that delta. It adds no entry, but without it
 * `validateChain`, or a crld that reads the set, would take a delta to be missing.
 */
export function withOvertakenDeltas({ version }: LoadedVersion, crls: readonly StoredCrl[]): StoredCrl[] {
  const updated = new Set(crls.filter(isDelta).map(({ scopeId }) => scopeId));
  const overtaken = acceptedCrlsOf(version.sources).filter(
    (crl) => isDelta(crl) && !crl.info.withdrawn && !updated.has(crl.scopeId),
  );
  return [...crls, ...overtaken.filter((delta) => crls.some(({ scopeId }) => scopeId === delta.scopeId))];
}

/**
 * The CRLs that `point` names, by their source's URL or their issuing distribution point; or else those of `issuers`
 * that are not partitioned. Empty when this CA has none. Throws when it should have, but a part is missing.
 */
export function setForPoint(loaded: LoadedVersion, point: Point, issuers: readonly GeneralName[]): StoredCrl[] {
  const { coverage, version } = loaded;
  // RFC 5280 §6.3.3 (b)(2)(i): a point with no name of its own goes by its CRL issuer's.
  const names = point.names.length > 0 ? point.names : point.crlIssuer;
  const sources = sourcesAt(loaded, names);
  const scopeIds = new Set(acceptedCrlsOf(sources).map(({ scopeId }) => scopeId));
  const eligible = coverage.crls.filter(({ base }) => issuers.length === 0 || isIssuedBy(base, issuers));
  const named = eligible.filter(({ base }) => scopeIds.has(base.scopeId) || shareAName(base.scope.names, names));
  const unpartitioned = eligible.filter(
    ({ base: { scope } }) => issuers.length > 0 && (scope.names.length === 0 || shareAName(scope.names, issuers)),
  );
  const found = named.length > 0 ? named : unpartitioned;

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

/** The newest CRL of each sequence that `crl` could belong to: the same scope and kind, and no other key. */
export function issuesOf({ version }: LoadedVersion, crl: Crl): StoredCrl[] {
  const { authorityKeyId } = crl;
  const certificates = version.certificates.map(parseCertificate);
  const isOtherKey = ({ info }: StoredCrl) => {
    const signers = certificates.filter((certificate) => keyIdOf(certificate) === info.signerKeyId);
    const ids = signers.flatMap(({ subjectKeyId }) => (subjectKeyId ? [subjectKeyId] : []));
    return authorityKeyId && ids.length > 0 && !ids.some((id) => sameBytes(id, authorityKeyId));
  };
  const scope = scopeKey(crl);
  return flatten(crlsInForce(version.sources)).filter(
    (held) => isDelta(held) === isDelta(crl) && scopeKey(held) === scope && !isOtherKey(held),
  );
}

/** Undefined when the CRLs are of several keys, and nothing says which is meant. */
export function newestIssue(issues: readonly StoredCrl[]): StoredCrl | undefined {
  return new Set(issues.map(({ sequenceId }) => sequenceId)).size === 1 ? newest(issues) : undefined;
}

export function sourcesAt({ version }: LoadedVersion, names: readonly GeneralName[]): Source[] {
  // A release that gives no digests has masked its URLs, which then match only others that are masked too.
  const masked = urisOf(names).map((url) => uri(redactUrl(url)));
  return version.sources.filter(
    (source) =>
      source.kind !== 'LIST' && isAtAnyOf(source, source.urlDigests.length > 0 ? names : [...names, ...masked]),
  );
}

export function isIssuedBy({ issuer }: StoredCrl, names: readonly GeneralName[]): boolean {
  return shareAName(names, [directoryName(issuer)]);
}

/** @param certificates of one CA, and so all of one subject */
export function hasSubjectAmong([der]: readonly Uint8Array[], names: readonly GeneralName[]): boolean {
  if (!der) return false;
  const subject = subjects.get(der) ?? directoryName(parseCertificate(der).subject);
  subjects.set(der, subject);
  return shareAName(names, [subject]);
}

function uri(text: string): GeneralName {
  return { type: 'uri', text };
}

/** An expired set is whole: whoever reads it can see its dates. */
function requireWhole({ freshUntil, afterwards }: UnlistedAnswer): void {
  if (freshUntil === -Infinity && afterwards.status === 'unknown')
    throw new CrldError(afterwards.code, afterwards.message);
}

function flatten(crls: readonly CrlInForce[]): StoredCrl[] {
  return crls
    .toSorted((a, b) => (a.base.scopeId < b.base.scopeId ? -1 : 1))
    .flatMap(({ base, delta }) => (delta ? [base, delta] : [base]));
}
