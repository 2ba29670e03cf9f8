// Which of a CA's CRLs may be handed to other software. It cannot know what is missing, so a set is whole or refused.
import { CrldError } from '../errors/crld-error.js';
import { redactUrl } from '../fetch/url.js';
import type { Source } from '../gen/crld/v1/version.js';
import { sameBytes } from '../pki/bytes.js';
import { keyIdOf, parseCertificate } from '../pki/certificate.js';
import type { Crl } from '../pki/crl.js';
import type { DistributionPoint } from '../pki/distribution-point.js';
import { directoryName, type GeneralName, shareAName, urisOf } from '../pki/general-name.js';
import type { Assurance } from '../revocation/coverage.js';
import { expiryOf, isFromTheFuture } from '../revocation/freshness.js';
import { type CrlInForce, crlsInForce, type HeldCrl, heldCrlsOf, unloadedSources } from '../revocation/held.js';
import { isDelta, newest, relateDelta } from '../revocation/order.js';
import { scopeKey } from '../revocation/scope.js';
import { isAtAnyOf } from '../revocation/source-urls.js';
import { stalePolicyOf } from '../revocation/stale-policy.js';
import { extraCrlsOf } from '../revocation/supersession.js';
import type { LoadedVersion } from './loaded-version.js';

export type Point = Pick<DistributionPoint, 'names' | 'crlIssuer'>;

const subjects = new WeakMap<Uint8Array, GeneralName>();

/**
 * Every CRL in force, each complete CRL followed by its delta, in an order that holds from version to version.
 * Those that their source has dropped are among them until they expire, as they still revoke. Throws while a part is missing.
 */
export function wholeSet(loaded: LoadedVersion): HeldCrl[] {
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
export function outOfOrderCrls({ version, coverage, now }: LoadedVersion): HeldCrl[] {
  const { defaultLifetime } = stalePolicyOf(version.config);
  const fitsABase = (delta: HeldCrl) =>
    coverage.crls.some(({ base }) => base.family === delta.family && relateDelta(base, delta) === 'superseded');
  return extraCrlsOf(version.sources).filter(
    (crl) =>
      !crl.info.defective &&
      !isFromTheFuture(crl, now()) &&
      now() <= expiryOf(crl, defaultLifetime) &&
      (!isDelta(crl) || fitsABase(crl)),
  );
}

/**
 * The whole set, and for a complete CRL that has overtaken its delta, that delta. It adds nothing, but without it
 * a crld that reads the set would go to the CA for one.
 */
export function mirroredSet(loaded: LoadedVersion): HeldCrl[] {
  const crls = wholeSet(loaded);
  const updated = new Set(crls.filter(isDelta).map(({ family }) => family));
  const overtaken = heldCrlsOf(loaded.version.sources).filter(
    (crl) => isDelta(crl) && !crl.info.withdrawn && !updated.has(crl.family),
  );
  return [...crls, ...overtaken.filter((delta) => crls.some(({ family }) => family === delta.family))];
}

/**
 * The CRLs that `point` names, by their source's URL or their issuing distribution point; or else those of `issuers`
 * that are not partitioned. Empty when this CA has none. Throws when it should have, but a part is missing.
 */
export function setForPoint(loaded: LoadedVersion, point: Point, issuers: readonly GeneralName[]): HeldCrl[] {
  const { coverage, version } = loaded;
  // RFC 5280 §6.3.3 (b)(2)(i): a point with no name of its own goes by its CRL issuer's.
  const names = point.names.length > 0 ? point.names : point.crlIssuer;
  const sources = sourcesAt(loaded, names);
  const families = new Set(heldCrlsOf(sources).map(({ family }) => family));
  const eligible = coverage.crls.filter(({ base }) => issuers.length === 0 || isIssuedBy(base, issuers));
  const named = eligible.filter(({ base }) => families.has(base.family) || shareAName(base.scope.names, names));
  const unpartitioned = eligible.filter(
    ({ base: { scope } }) => issuers.length > 0 && (scope.names.length === 0 || shareAName(scope.names, issuers)),
  );
  const found = named.length > 0 ? named : unpartitioned;

  const isAwaited = unloadedSources(version.sources).some((source) => sources.includes(source));
  const mayYetCome = found.length === 0 && hasSubjectAmong(version.certificates, issuers);
  const mayBePartial = found.length > 0 && coverage.mayLackPart(found);
  if (isAwaited || mayYetCome || mayBePartial) requireWhole(coverage.anySerial);
  if (found.length > 0) requireWhole(coverage.relyingOn(found));
  const extra = outOfOrderCrls(loaded).filter(({ family }) => found.some(({ base }) => base.family === family));
  return [...flatten(found), ...extra];
}

/** What the CA publishes at `url`: a complete CRL or a delta alone, unless it puts several in one file. */
export function publishedAt(loaded: LoadedVersion, url: string): HeldCrl[] {
  const names = [uri(url)];
  const usable = setForPoint(loaded, { names, crlIssuer: [] }, []);
  const [base] = usable;
  const configured = sourcesAt(loaded, names);
  const sources =
    configured.length > 0 ? configured : loaded.version.sources.filter(({ crls }) => base && crls.includes(base.info));
  return heldCrlsOf(sources).filter((crl) => !crl.info.withdrawn && usable.some(({ family }) => family === crl.family));
}

/** The newest CRL of each series that `crl` could belong to: the same scope and kind, and no other key. */
export function editionsOf({ version }: LoadedVersion, crl: Crl): HeldCrl[] {
  const { authorityKeyId } = crl;
  const certificates = version.certificates.map(parseCertificate);
  const isOtherKey = ({ info }: HeldCrl) => {
    const signers = certificates.filter((certificate) => keyIdOf(certificate) === info.signerKeyId);
    const ids = signers.flatMap(({ subjectKeyId }) => (subjectKeyId ? [subjectKeyId] : []));
    return authorityKeyId && ids.length > 0 && !ids.some((id) => sameBytes(id, authorityKeyId));
  };
  const scope = scopeKey(crl);
  return flatten(crlsInForce(version.sources)).filter(
    (held) => isDelta(held) === isDelta(crl) && scopeKey(held) === scope && !isOtherKey(held),
  );
}

/** Undefined when the editions are of several keys, and nothing says which is meant. */
export function newestEdition(editions: readonly HeldCrl[]): HeldCrl | undefined {
  return new Set(editions.map(({ series }) => series)).size === 1 ? newest(editions) : undefined;
}

export function sourcesAt({ version }: LoadedVersion, names: readonly GeneralName[]): Source[] {
  // A release that gives no digests has masked its URLs, which then match only others that are masked too.
  const masked = urisOf(names).map((url) => uri(redactUrl(url)));
  return version.sources.filter(
    (source) =>
      source.kind !== 'LIST' && isAtAnyOf(source, source.urlDigests.length > 0 ? names : [...names, ...masked]),
  );
}

export function isIssuedBy({ issuer }: HeldCrl, names: readonly GeneralName[]): boolean {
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
function requireWhole({ freshUntil, afterwards }: Assurance): void {
  if (freshUntil === -Infinity && afterwards.status === 'unknown')
    throw new CrldError(afterwards.code, afterwards.message);
}

function flatten(crls: readonly CrlInForce[]): HeldCrl[] {
  return crls
    .toSorted((a, b) => (a.base.family < b.base.family ? -1 : 1))
    .flatMap(({ base, delta }) => (delta ? [base, delta] : [base]));
}
