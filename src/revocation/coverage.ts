import type { Source } from '../gen/crld/v1/version.js';
import type { Certificate } from '../pki/certificate.js';
import type { DistributionPoint } from '../pki/distribution-point.js';
import { formatGeneralName, type GeneralName, shareAName, urisOf } from '../pki/general-name.js';
import { ALL_REASONS, reasonsOfMask } from '../pki/reason.js';
import { formatTime } from '../pki/time.js';
import { expiryOf } from './freshness.js';
import { type CrlInForce, crlsInForce, groupBy, type HeldCrl, heldCrlsOf, unloadedSources } from './held.js';
import { isDelta, newest, relateDelta } from './order.js';
import { coversKind, deltaNamesOf, describeScope, impliedPoint, pointNamesOf, servesPoint } from './scope.js';
import { isAtAnyOf } from './source-urls.js';
import type { StalePolicy } from './stale-policy.js';
import { GOOD, GOOD_BUT_STALE, type GoodStatus, type UnknownStatus, unknown } from './status.js';

/** What it means that a serial is not listed, worked out ahead so that a lookup need only compare the time. */
export interface Assurance {
  /** Those relied on. */
  readonly crls: readonly CrlInForce[];
  readonly freshUntil: number;
  readonly graceUntil: number;
  readonly afterwards: GoodStatus | UnknownStatus;
  /** The certificate's own key signed every CRL relied on. */
  readonly byOwnKey?: boolean;
}

export function statusIfUnlisted(assurance: Assurance, now: number): GoodStatus | UnknownStatus {
  if (now <= assurance.freshUntil) return GOOD;
  return now <= assurance.graceUntil ? GOOD_BUT_STALE : assurance.afterwards;
}

export interface CoverageInput {
  readonly name: string;
  readonly sources: readonly Source[];
  /** Of the CA's own certificates, not of delegated CRL signers. */
  readonly keyIds: ReadonlySet<string>;
  readonly policy: Omit<StalePolicy, 'maxLag'>;
}

interface Covering {
  readonly crl: CrlInForce;
  readonly reasons: number;
}

/** Which certificates of a configured CA its loaded CRLs can vouch for, and until when. */
export class Coverage {
  /** Those that can prove a serial good. */
  readonly crls: readonly CrlInForce[];
  /** A serial alone could belong to any of the CRLs, so it needs them all. */
  readonly anySerial: Assurance;
  /**
   * Why a serial alone may be called good although a CRL that is not configured lists it. A certificate says which key
   * and which partition it belongs to, and a serial does not.
   */
  readonly partialCoverageWarnings: string[];
  private readonly unloaded: readonly Source[];
  /** By family. */
  private readonly deltas: ReadonlyMap<string | undefined, readonly HeldCrl[]>;

  private readonly sourceOf: ReadonlyMap<HeldCrl, Source>;

  constructor(private readonly ca: CoverageInput) {
    this.sourceOf = new Map(ca.sources.flatMap((source) => heldCrlsOf([source]).map((crl) => [crl, source])));
    this.crls = crlsInForce(ca.sources).filter(({ base }) => !base.info.withdrawn && base.scope.only !== 'attribute');
    this.unloaded = unloadedSources(ca.sources);
    const families = groupBy(heldCrlsOf(ca.sources).filter(isDelta), ({ family }) => family);
    this.deltas = new Map(families.map((deltas) => [deltas[0]?.family, deltas]));
    this.anySerial = this.requiringAll(this.crls);
    this.partialCoverageWarnings = this.describeGaps();
  }

  /** @param keyId of the CA's key that signed the certificate */
  forCertificate(certificate: Certificate, keyId: string): Assurance {
    const ofItsKind = this.crls.filter(({ base }) => coversKind(base.scope, certificate));
    const points = [...certificate.distributionPoints, impliedPoint(certificate)];
    // RFC 5280 §6.3.3 (b)(2) and (d). Who may issue the CRL, (b)(1), is for the config to say.
    const covering = ofItsKind.flatMap((crl) => {
      const served = points.filter((point) => servesPoint(crl.base.scope, point) || this.isMirroredAt(crl.base, point));
      const reasons = served.reduce((mask, point) => mask | point.reasons, 0) & crl.base.scope.reasons;
      return reasons ? [{ crl, reasons }] : [];
    });
    const [named, deltaNames] = [pointNamesOf(certificate), deltaNamesOf(certificate)];

    // Each key's CRL judges its own certificates. Another key's stands in only when this one is known to have none.
    const own = covering.filter(({ crl }) => !this.isOtherKey(crl.base.info.signerKeyId, keyId));
    if (reasonsOf(own) === ALL_REASONS && !this.mayLackPart(own.map(({ crl }) => crl))) {
      const byOwnKey = own.every(({ crl }) => crl.base.info.signerKeyId === keyId);
      return { ...this.requiringBest(own, deltaNames), byOwnKey };
    }
    if (this.unloaded.length > 0 || this.crls.length === 0) return this.notReady();
    const usable = covering.filter((each) => own.includes(each) || this.mayStandIn(each.crl.base, named, keyId));
    if (reasonsOf(usable) === ALL_REASONS) return this.requiringBest(usable, deltaNames);

    // The certificate does not say which CRL is its own, but the config declares that it is one of these.
    if (named.length === 0 && ofItsKind.length > 0) return this.requiringAll(ofItsKind, deltaNames);
    const where = named.length > 0 ? `, whose CRL is at ${listNames(named)}` : '';
    return this.notCovered(
      `this certificate${where}`,
      reasonsOf(usable),
      this.adviceFor(named, usable.length < covering.length),
    );
  }

  private describeGaps(): string[] {
    const { name, keyIds, sources } = this.ca;
    const bases = this.crls.map(({ base }) => base);
    const isDelegated = bases.some(({ info }) => !keyIds.has(info.signerKeyId));
    const keysWithoutCrl = [...keyIds].filter((keyId) => !bases.some(({ info }) => info.signerKeyId === keyId));
    // The CA's own list of partitions says that there are no others.
    const isListed = sources.some(({ listed }) => listed.length > 0);
    const partial = groupBy(bases, ({ info }) => info.signerKeyId).find(
      (ofKey) =>
        !(['user', 'ca'] as const).every((kind) =>
          ofKey.some(({ scope }) => (scope.only ?? kind) === kind && (isListed || scope.names.length === 0)),
        ),
    );
    const [first, ...more] = partial ?? [];
    return [
      first &&
        `The CRLs of "${name}" say that they cover only a part of the CA: ${describeScope(first.scope)}${more.length > 0 ? `, and ${more.length} more` : ''}. A serial alone is called good even if a CRL that crld was not given lists it. Ask about the certificate where you can.`,
      bases.length > 0 &&
        keysWithoutCrl.length > 0 &&
        !isDelegated &&
        `"${name}" has ${keyIds.size} keys, and no CRL is signed by ${keysWithoutCrl.length} of them, so its CRLs may cover only a part of the CA. If each key has a CRL of its own, as with AD CS, add the missing ones to crl_source.`,
    ].filter((warning) => typeof warning === 'string');
  }

  /**
   * The URLs of one source are declared to be one CRL. So a CRL that calls itself by one of them is also the CRL of
   * the others: step-ca's names https://, while its certificates name http://.
   */
  private isMirroredAt(crl: HeldCrl, point: DistributionPoint): boolean {
    const source = this.sourceOf.get(crl);
    return (
      source !== undefined &&
      source.urls.length > 1 &&
      isAtAnyOf(source, crl.scope.names) &&
      isAtAnyOf(source, point.names)
    );
  }

  /**
   * Whether the CRL of another key of the CA is the one for a certificate that names these points. After a rollover
   * most CAs sign one CRL with the new key, at the old URL. AD CS gives each key a CRL and a URL of its own.
   */
  private mayStandIn(crl: HeldCrl, named: readonly GeneralName[], keyId: string): boolean {
    const source = this.sourceOf.get(crl);
    if (urisOf(named).length === 0 || shareAName(crl.scope.names, named)) return true;
    const tookItsPlace = source?.crls.some(({ withdrawn, signerKeyId }) => withdrawn && signerKeyId === keyId);
    return source !== undefined && (tookItsPlace === true || isAtAnyOf(source, named));
  }

  private adviceFor(named: readonly GeneralName[], isOfAnotherKey: boolean): string {
    const [held] = heldCrlsOf(this.ca.sources.filter((source) => isAtAnyOf(source, named)));
    const [otherName] = held && !shareAName(held.scope.names, named) ? urisOf(held.scope.names) : [];
    if (otherName) {
      return `The CRL from there calls itself ${otherName}. If both are one CRL, put both URLs in one crl_source's url list.`;
    }
    if (held)
      return `The CRL from there is only for ${describeScope(held.scope)}. Add the CA's other CRLs to crl_source.`;
    return isOfAnotherKey
      ? "The CRL that is loaded is signed by another key of the CA. Add this key's to crl_source, or if one CRL covers both keys, add that URL to its url list."
      : 'Add the missing one to crl_source.';
  }

  hasKey(keyId: string): boolean {
    return this.ca.keyIds.has(keyId);
  }

  /** Whether `signerKeyId` is a key of the CA other than `keyId`. A delegated signer speaks for every key. */
  isOtherKey(signerKeyId: string, keyId: string): boolean {
    return signerKeyId !== keyId && this.ca.keyIds.has(signerKeyId);
  }

  /** @param expectsDelta the certificate or the CRL says that the CA publishes deltas */
  expiryOf({ base, delta }: CrlInForce, expectsDelta = base.info.deltaUrls.length > 0): number {
    const { defaultLifetime } = this.ca.policy;
    const overtaken = !delta && expectsDelta && newest(this.deltas.get(base.family) ?? []);
    if (!overtaken) return expiryOf(delta ?? base, defaultLifetime);
    // The base has overtaken its delta, but promises another. It stands alone no longer than a delta would have.
    const lifetime = expiryOf(overtaken, defaultLifetime) - overtaken.thisUpdate;
    return Math.min(expiryOf(base, defaultLifetime), Math.max(base.thisUpdate, overtaken.thisUpdate) + lifetime);
  }

  /** Whether the base has a delta that we cannot apply, or names one that a source should have brought and has not. */
  private lacksDelta(base: HeldCrl): boolean {
    const held = this.deltas.get(base.family);
    if (held) return held.some((delta) => relateDelta(base, delta) === 'needs-newer-base');
    const { deltaUrls } = base.info;
    const isNamed = ({ urls, crls }: Source) =>
      !crls.includes(base.info) && urls.some((url) => deltaUrls.includes(url));
    return deltaUrls.length > 0 && (this.unloaded.length > 0 || this.ca.sources.some(isNamed));
  }

  /** Beside a CRL that claims to cover everything, an unloaded source can only be another key's CRL or its own delta. */
  mayLackPart(crls: readonly CrlInForce[]): boolean {
    if (this.unloaded.length === 0 || crls.some(({ base }) => base.info.issuingDistributionPoint)) return false;
    const keysWithoutCrl = [...this.ca.keyIds].filter(
      (keyId) => !this.crls.some(({ base }) => base.info.signerKeyId === keyId),
    );
    return this.unloaded.filter(({ kind }) => kind !== 'DELTA').length > keysWithoutCrl.length;
  }

  private requiringAll(crls: readonly CrlInForce[], deltaNames: readonly GeneralName[] = []): Assurance {
    if (this.unloaded.length > 0 || this.crls.length === 0) return this.notReady();
    const reasons = crls.reduce((mask, { base }) => mask | base.scope.reasons, 0);
    return reasons === ALL_REASONS ? this.relyingOn(crls, deltaNames) : this.notCovered('its certificates', reasons);
  }

  /** Where CRLs overlap, the longest-lived that together cover every reason suffice. */
  private requiringBest(covering: readonly Covering[], deltaNames: readonly GeneralName[]): Assurance {
    const hasDelta = ({ crl }: Covering) => Number(deltaNames.length > 0 && this.deltas.has(crl.base.family));
    const needed: Covering[] = [];
    for (const next of covering.toSorted(
      (a, b) => hasDelta(b) - hasDelta(a) || this.expiryOf(b.crl) - this.expiryOf(a.crl),
    )) {
      if (next.reasons & ~reasonsOf(needed)) needed.push(next);
    }
    return this.relyingOn(
      needed.map(({ crl }) => crl),
      deltaNames,
    );
  }

  /** @param deltaNames where the certificate in question says that its delta is: RFC 5280 §6.3.3 (a) */
  relyingOn(crls: readonly CrlInForce[], deltaNames: readonly GeneralName[] = []): Assurance {
    if (crls.some(({ base }) => this.lacksDelta(base))) return this.notReady();
    const expectsDelta = deltaNames.length > 0 || undefined;
    if (expectsDelta && !crls.every(({ base }) => this.deltas.has(base.family))) return this.withoutDelta(deltaNames);
    const { name, policy } = this.ca;
    const freshUntil = Math.min(...crls.map((crl) => this.expiryOf(crl, expectsDelta)));
    const message = `A CRL of "${name}" expired at ${formatTime(freshUntil)} and no newer one has come. See "crld status", or have the CA issue one.`;
    return {
      crls,
      freshUntil,
      graceUntil: freshUntil + policy.grace,
      afterwards: policy.allowStale ? GOOD_BUT_STALE : unknown('STALE', message),
    };
  }

  private notReady(): Assurance {
    const { name, sources } = this.ca;
    if (sources.length === 0) {
      return never(
        unknown('NO_CRL_SOURCE', `"${name}" has no CRL source, so revocation cannot be checked. Give it a crl_url.`),
      );
    }
    const missing = this.unloaded[0] ? `the CRL at ${this.unloaded[0].urls[0]}` : 'a complete CRL or its delta';
    return never(
      unknown('NOT_READY', `"${name}" is not ready: ${missing} has not been loaded. "crld status" shows why.`),
    );
  }

  private withoutDelta(deltaNames: readonly GeneralName[]): Assurance {
    if (this.unloaded.length > 0) return this.notReady();
    const advice = this.ca.sources.some((source) => isAtAnyOf(source, deltaNames))
      ? 'What comes from there is not a delta of its CRL. Check the origin.'
      : 'Add that URL to crl_source.';
    return this.notCovered(`this certificate in full: it names a delta CRL at ${listNames(deltaNames)}`, 0, advice);
  }

  private notCovered(what: string, reasons: number, advice = 'Add the missing one to crl_source.'): Assurance {
    const missing = reasons ? ` for ${reasonsOfMask(ALL_REASONS & ~reasons).join(', ')}` : '';
    return never(unknown('NOT_COVERED', `No CRL of "${this.ca.name}" covers ${what}${missing}. ${advice}`));
  }
}

function listNames(names: readonly GeneralName[]): string {
  return names.map(formatGeneralName).join(' or ');
}

function reasonsOf(covering: readonly Covering[]): number {
  return covering.reduce((mask, { reasons }) => mask | reasons, 0);
}

function never(status: UnknownStatus): Assurance {
  return { crls: [], freshUntil: -Infinity, graceUntil: -Infinity, afterwards: status };
}
