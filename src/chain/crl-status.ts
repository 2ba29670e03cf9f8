// RFC 5280 §6.3.3, over every CRL at hand. The rules themselves are in revocation/.
import type { Failure } from '../errors/crld-error.js';
import { isFetchable, redactUrl } from '../fetch/url.js';
import { sameBytes } from '../pki/bytes.js';
import type { Crl } from '../pki/crl.js';
import type { CrlEntry } from '../pki/crl-entries.js';
import { decodeExtension, Ext } from '../pki/extensions.js';
import { shareAName, urisOf } from '../pki/general-name.js';
import { ALL_REASONS, reasonsOfMask } from '../pki/reason.js';
import { printable } from '../pki/text.js';
import { isDelta, relateDelta } from '../revocation/order.js';
import { deltaNamesOf, describeScope, pointNamesOf, reasonsCovered, scopeKey } from '../revocation/scope.js';
import { type Edition, editionsOf, type SignedCrl, supersedes } from './crl-editions.js';
import { authorityOf, identifySigner, unusable } from './crl-signers.js';
import { type Finding, type Inquiry, inconclusive, isConclusive, revoked } from './inquiry.js';
import { remember } from './memo.js';
import type { SoftFailure } from './result.js';

/** An edition, and its entry for the certificate. */
type Reading = Edition & { readonly entry: CrlEntry | undefined };

/** What the CRLs passed in say. */
export async function statusFromCrls(inquiry: Inquiry): Promise<Finding> {
  return (await new Consultation(inquiry).run(inquiry.context.options.crls ?? [])).finding;
}

/** Downloads one URL after another until the CRLs settle it. */
export async function fetchCrlStatus(inquiry: Inquiry): Promise<Finding> {
  const { downloads, options, store } = inquiry.context;
  if (!downloads) return undefined;
  const crls = [...(options.crls ?? [])];
  const pointUrls = urisOf(pointNamesOf(inquiry.certificate));
  const fromItsPoints = new Set<Crl>();
  const tried = new Set<string>();
  const failures: Failure[] = [];
  for (;;) {
    const { finding, deltaUrls, unsigned } = await new Consultation(inquiry, fromItsPoints).run(crls);
    if (isConclusive(finding)) return finding;
    let hasNewSigner = false;
    for (const crl of unsigned) hasNewSigner ||= await downloads.addIssuers(crl, store);
    if (hasNewSigner) continue;
    const url = downloads.fetchable([...deltaUrls, ...pointUrls]).find((candidate) => !tried.has(candidate));
    if (url === undefined) return inconclusive(finding?.status === 'unknown' ? [...failures, finding] : failures);
    tried.add(url);
    const { items, failure } = await downloads.crls(url);
    if (failure) failures.push(failure);
    else if (!items.some((crl) => reasonsCovered(inquiry.certificate, crl))) failures.push(...items.map(notCovering));
    crls.push(...items);
    if (pointUrls.includes(url)) for (const crl of items) fromItsPoints.add(crl);
  }
}

class Consultation {
  finding: Finding;
  /** Where the deltas are that it lacked. */
  readonly deltaUrls: string[] = [];
  /** CRLs whose signer it could not find. */
  readonly unsigned: Crl[] = [];

  readonly #problems: Failure[] = [];
  readonly #authorities = new Map<Crl, ReturnType<typeof authorityOf>>();

  /** @param fromItsPoints the CRLs that were downloaded from a URL that the certificate names */
  constructor(
    private readonly inquiry: Inquiry,
    private readonly fromItsPoints: ReadonlySet<Crl> = new Set(),
  ) {}

  async run(crls: readonly Crl[]): Promise<this> {
    this.inquiry.context.budget.spend('comparisons', crls.length);
    const covering = crls.filter((crl) => reasonsCovered(this.inquiry.certificate, crl));
    const signed = covering.flatMap((crl) => this.#withSigner(crl));
    const readings = editionsOf(signed, this.inquiry.context.timeline).flatMap((edition) => this.#read(edition));
    this.finding = (await this.#revocation(readings)) ?? (await this.#clearance(readings));
    return this;
  }

  #withSigner(crl: Crl): SignedCrl[] {
    const found = identifySigner(crl, this.inquiry);
    if (found && 'signer' in found) return [found];
    if (found) this.#problems.push(found);
    this.unsigned.push(crl);
    return [];
  }

  #read(edition: Edition): Reading[] {
    const { certificate, context } = this.inquiry;
    const { entry, defect } = context.scans.find(certificate, edition);
    const applies = entry && context.timeline.isInEffect(entry, edition.latest);
    if (defect) this.#problems.push(unusable(edition.crl, `cannot be used. ${defect.message}`));
    // A defective CRL still revokes what it lists.
    return applies || !defect ? [{ ...edition, entry: applies ? entry : undefined }] : [];
  }

  /** A signer's path is validated only when its CRL would change the answer. */
  async #authorised(reading: Reading): Promise<readonly SoftFailure[] | undefined> {
    const authority = await remember(this.#authorities, reading.crl, () => authorityOf(reading, this.inquiry));
    if (authority.failure) this.#problems.push(authority.failure);
    return authority.failure ? undefined : (authority.softFailures ?? []);
  }

  async #revocation(readings: readonly Reading[]): Promise<Finding> {
    for (const reading of readings) {
      if (!reading.entry || !(await this.#authorised(reading))) continue;
      if (reading.entry.reason === 'certificateHold' && (await this.#isReleased(reading, readings))) continue;
      return revoked(reading.entry);
    }
    return undefined;
  }

  async #isReleased(held: Reading, readings: readonly Reading[]): Promise<boolean> {
    for (const later of readings) {
      if (later.entry || !this.#canClear(later, readings) || scopeKey(later.crl) !== scopeKey(held.crl)) continue;
      const replaces = supersedes(later, held) && this.inquiry.context.timeline.isIssued(later.latest);
      if (replaces && (await this.#authorised(later))) return true;
    }
    return false;
  }

  /** Good needs current, complete CRLs for every reason. */
  async #clearance(readings: readonly Reading[]): Promise<Finding> {
    const softFailures: SoftFailure[] = [];
    let covered = 0;
    for (const reading of readings) {
      const reasons = reasonsCovered(this.inquiry.certificate, reading.crl);
      if (reading.entry || !(reasons & ~covered) || !this.#canClear(reading, readings)) continue;
      const objection = this.#ofAnotherKey(reading) ?? this.#missingDelta(reading) ?? this.#objectionTo(reading.latest);
      if (objection) this.#problems.push(objection);
      const caveats = !objection && (await this.#authorised(reading));
      if (!caveats) continue;
      softFailures.push(...caveats);
      covered |= reasons;
      if (covered === ALL_REASONS) return { status: 'good', softFailures };
    }
    const gap = readings.length > 0 && (covered !== 0 || this.#problems.length === 0);
    return inconclusive(gap ? [...this.#problems, incomplete(covered)] : this.#problems);
  }

  /** While the issuer's own key has a CRL of a scope, a CRL of its other key may be silent about this certificate. */
  #canClear(reading: Reading, readings: readonly Reading[]): boolean {
    const isOwn = ({ signer }: Reading) => sameBytes(signer.spki, this.inquiry.issuer.spki);
    const isRival = (other: Reading) => isOwn(other) && scopeKey(other.crl) === scopeKey(reading.crl);
    return !isDelta(reading.crl) && (isOwn(reading) || !readings.some(isRival));
  }

  #objectionTo(crl: Crl): Failure | undefined {
    const { certificate, context } = this.inquiry;
    const statement = { ...crl, keepsExpiredSince: expiredCertificatesSince(crl) };
    return context.timeline.objection(
      statement,
      certificate,
      `The ${isDelta(crl) ? 'delta ' : ''}CRL of "${crl.issuer}"`,
    );
  }

  /** AD CS gives each of a CA's keys a CRL and a URL of its own, so one key's CRL need not list the other's certificates. */
  #ofAnotherKey({ crl, signer }: Reading): Failure | undefined {
    const { certificate, issuer } = this.inquiry;
    const named = pointNamesOf(certificate);
    const [url] = urisOf(named);
    const isCaKey = signer.certificate?.isCa !== false && signer.subject.equals(certificate.issuer);
    const isItsOwn =
      sameBytes(signer.spki, issuer.spki) || shareAName(crl.scope.names, named) || this.fromItsPoints.has(crl);
    if (url === undefined || !isCaKey || isItsOwn) return undefined;
    const message = `The CRL of "${crl.issuer}" is signed by another key of that CA than the certificate, whose own CRL is at ${printable(redactUrl(url))}. Pass a CRL of the certificate's key, or turn on fetch.`;
    return { code: 'NOT_COVERED', message };
  }

  /** A CRL is only half of the answer when it, or the certificate, says where to get its delta (RFC 5280 §6.3.3 (a)). */
  #missingDelta({ crl, deltas }: Reading): Failure | undefined {
    const urls = [...crl.deltaUrls, ...urisOf(deltaNamesOf(this.inquiry.certificate))].filter(isFetchable);
    const isCurrent = (delta: Crl) =>
      ['applies', 'superseded'].includes(relateDelta(crl, delta)) && !this.#objectionTo(delta);
    if (urls[0] === undefined || deltas.some(isCurrent)) return undefined;
    this.deltaUrls.push(...urls);
    const advice = this.inquiry.context.downloads
      ? ''
      : ` Pass the one at ${printable(redactUrl(urls[0]))}, or turn on fetch.`;
    return { code: 'NOT_COVERED', message: `The CRL of "${crl.issuer}" lacks a current delta CRL.${advice}` };
  }
}

/** X.509's expiredCertsOnCRL extension. */
function expiredCertificatesSince({ extensions }: Crl): number | undefined {
  return decodeExtension(extensions, Ext.expiredCertsOnCRL, (reader) => reader.time());
}

function incomplete(covered: number): Failure {
  const message =
    covered === 0
      ? 'A delta CRL alone cannot show a certificate to be good. Pass the complete CRL that it builds on.'
      : `No CRL covers the reasons ${reasonsOfMask(ALL_REASONS & ~covered).join(', ')}. Pass the CA's other CRLs.`;
  return { code: 'NOT_COVERED', message };
}

export function notCovering({ issuer, scope }: Crl): Failure {
  const message = `The CRL of "${issuer}" for ${printable(describeScope(scope))} does not cover it. Pass the one that does.`;
  return { code: 'NOT_COVERED', message };
}
