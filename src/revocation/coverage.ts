// Which certificates of a configured CA its loaded CRLs can show to be good, and until when.
import type { Source } from '../gen/crld/v1/version.js';
import type { Certificate } from '../pki/certificates/certificate.js';
import type { DistributionPoint } from '../pki/certificates/distribution-point.js';
import { ALL_REASONS } from '../pki/crls/reason.js';
import { type GeneralName, shareAName, urisOf } from '../pki/names/general-name.js';
import * as explain from './coverage-messages.js';
import { expiryOf } from './freshness.js';
import { isDelta, newest, relateDelta } from './order.js';
import { coversKind, deltaNamesOf, impliedPoint, pointNamesOf, servesPoint } from './scope.js';
import { isAtAnyOf } from './source-urls.js';
import type { StalePolicy } from './stale-policy.js';
import { GOOD, GOOD_BUT_STALE, type GoodStatus, type UnknownStatus } from './status.js';
import {
  acceptedCrlsOf,
  type CrlInForce,
  crlsInForce,
  groupBy,
  type StoredCrl,
  unloadedSources,
} from './stored-crls.js';

/** The answer for a serial that no CRL lists. It is worked out ahead, so that a lookup need only compare the time. */
export interface UnlistedAnswer {
  /** The CRLs that it rests on. */
  readonly crls: readonly CrlInForce[];
  /** Good until then. -Infinity when the CRLs that it would need are missing. */
  readonly freshUntil: number;
  /** Good, but flagged stale, until then. */
  readonly graceUntil: number;
  readonly afterwards: GoodStatus | UnknownStatus;
  /** The key that signed the certificate also signed each of those CRLs. */
  readonly byOwnKey?: boolean;
}

export function statusIfUnlisted(answer: UnlistedAnswer, now: number): GoodStatus | UnknownStatus {
  if (now <= answer.freshUntil) return GOOD;
  return now <= answer.graceUntil ? GOOD_BUT_STALE : answer.afterwards;
}

export interface CoveredCa {
  readonly name: string;
  readonly sources: readonly Source[];
  /** Of the CA's own certificates, not of delegated CRL signers. */
  readonly keyIds: ReadonlySet<string>;
  readonly policy: Omit<StalePolicy, 'maxLag'>;
}

/** A CRL, and the revocation reasons for which it speaks about the certificate in question. */
interface CoveringCrl {
  readonly crl: CrlInForce;
  readonly reasons: number;
}

export class Coverage {
  /** The CRLs that can show a serial to be good. */
  readonly crls: readonly CrlInForce[];
  /** A serial alone could belong to any of the CRLs, so it needs them all. */
  readonly anySerial: UnlistedAnswer;
  /** Why a serial alone may be called good although a CRL that is not configured lists it. */
  readonly partialCoverageWarnings: string[];
  private readonly unloaded: readonly Source[];
  private readonly deltasByScope: ReadonlyMap<string | undefined, readonly StoredCrl[]>;
  private readonly sourceOf: ReadonlyMap<StoredCrl, Source>;

  constructor(private readonly ca: CoveredCa) {
    const { sources } = ca;
    this.crls = crlsInForce(sources).filter(({ base }) => !base.info.withdrawn && base.scope.only !== 'attribute');
    this.unloaded = unloadedSources(sources);
    const deltas = groupBy(acceptedCrlsOf(sources).filter(isDelta), ({ scopeId }) => scopeId);
    this.deltasByScope = new Map(deltas.map((ofScope) => [ofScope[0]?.scopeId, ofScope]));
    this.sourceOf = new Map(sources.flatMap((source) => acceptedCrlsOf([source]).map((crl) => [crl, source])));
    this.anySerial = this.requiringAll(this.crls);
    this.partialCoverageWarnings = explain.partialCoverage(
      ca,
      this.crls.map(({ base }) => base),
    );
  }

  /** @param keyId of the CA's key that signed the certificate */
  forCertificate(certificate: Certificate, keyId: string): UnlistedAnswer {
    const [pointNames, deltaNames] = [pointNamesOf(certificate), deltaNamesOf(certificate)];
    const ofItsKind = this.crls.filter(({ base }) => coversKind(base.scope, certificate));
    const covering = this.coveringOf(certificate, ofItsKind);

    // The usual case: the certificate's own key has signed CRLs for it.
    const own = covering.filter(({ crl }) => !this.isOtherKey(crl.base.info.signerKeyId, keyId));
    if (coverAllReasons(own) && !this.mayLackPart(own.map(({ crl }) => crl))) {
      const byOwnKey = own.every(({ crl }) => crl.base.info.signerKeyId === keyId);
      return { ...this.requiringBest(own, deltaNames), byOwnKey };
    }
    // A source that has not loaded may be the one with its key's CRL.
    if (this.isWaitingForCrls) return this.notReady();

    const usable = covering.filter((each) => own.includes(each) || this.mayStandIn(each.crl.base, pointNames, keyId));
    if (coverAllReasons(usable)) return this.requiringBest(usable, deltaNames);
    // The certificate does not say which CRL is its own, but the config declares that it is one of these.
    if (pointNames.length === 0 && ofItsKind.length > 0) return this.requiringAll(ofItsKind, deltaNames);
    const gap = { reasons: reasonsOf(usable), isOfAnotherKey: usable.length < covering.length };
    return neverGood(explain.certificateNotCovered(this.ca, pointNames, gap));
  }

  /** @param deltaNames where the certificate in question says that its delta is: RFC 5280 §6.3.3 (a) */
  relyingOn(crls: readonly CrlInForce[], deltaNames: readonly GeneralName[] = []): UnlistedAnswer {
    if (crls.some(({ base }) => this.hasDeltaOfLaterBase(base) || this.isWaitingForDelta(base))) return this.notReady();
    const certificateNamesDelta = deltaNames.length > 0;
    if (certificateNamesDelta && !crls.every(({ base }) => this.hasDelta(base))) {
      return this.unloaded.length > 0 ? this.notReady() : neverGood(explain.deltaNotCovered(this.ca, deltaNames));
    }
    const { grace, allowStale } = this.ca.policy;
    const freshUntil = Math.min(...crls.map((crl) => this.expiryOf(crl, certificateNamesDelta)));
    const afterwards = allowStale ? GOOD_BUT_STALE : explain.stale(this.ca, freshUntil);
    return { crls, freshUntil, graceUntil: freshUntil + grace, afterwards };
  }

  /**
   * A CA may publish a new complete CRL before the delta that goes with it. The complete CRL then stands alone, for as
   * long as the previous delta was valid: one day, if deltas are daily.
   */
  expiryOf({ base, delta }: CrlInForce, certificateNamesDelta = false): number {
    const { defaultLifetime } = this.ca.policy;
    const expectsDelta = certificateNamesDelta || base.info.deltaUrls.length > 0;
    const previous = !delta && expectsDelta && newest(this.deltasByScope.get(base.scopeId) ?? []);
    if (!previous) return expiryOf(delta ?? base, defaultLifetime);
    const deltaLifetime = expiryOf(previous, defaultLifetime) - previous.thisUpdate;
    return Math.min(expiryOf(base, defaultLifetime), Math.max(base.thisUpdate, previous.thisUpdate) + deltaLifetime);
  }

  hasKey(keyId: string): boolean {
    return this.ca.keyIds.has(keyId);
  }

  /** Whether `signerKeyId` is a key of the CA other than `keyId`. A delegated signer speaks for every key. */
  isOtherKey(signerKeyId: string, keyId: string): boolean {
    return signerKeyId !== keyId && this.hasKey(signerKeyId);
  }

  /**
   * True if a source that has not loaded yet could list the same certificates as these CRLs. Some CAs partition their
   * CRLs without saying so in them. It cannot if the CRLs state their scope, or if each such source is explained by a
   * key that still lacks its CRL.
   */
  mayLackPart(crls: readonly CrlInForce[]): boolean {
    if (this.unloaded.length === 0 || crls.some(({ base }) => base.info.issuingDistributionPoint)) return false;
    const hasCrl = (keyId: string) => this.crls.some(({ base }) => base.info.signerKeyId === keyId);
    const keysWithoutCrl = [...this.ca.keyIds].filter((keyId) => !hasCrl(keyId));
    return this.unloaded.filter(({ kind }) => kind !== 'DELTA').length > keysWithoutCrl.length;
  }

  private get isWaitingForCrls(): boolean {
    return this.unloaded.length > 0 || this.crls.length === 0;
  }

  /** RFC 5280 §6.3.3 (b)(2) and (d). Who may issue the CRL, (b)(1), is for the config to say. */
  private coveringOf(certificate: Certificate, crls: readonly CrlInForce[]): CoveringCrl[] {
    const points = [...certificate.distributionPoints, impliedPoint(certificate)];
    return crls.flatMap((crl) => {
      const served = points.filter((point) => servesPoint(crl.base.scope, point) || this.isMirroredAt(crl.base, point));
      const reasons = reasonsOf(served) & crl.base.scope.reasons;
      return reasons ? [{ crl, reasons }] : [];
    });
  }

  /**
   * The URLs of one source are declared to be one CRL. So a CRL that calls itself by one of them is also the CRL of
   * the others: step-ca's names https://, while its certificates name http://.
   */
  private isMirroredAt(crl: StoredCrl, point: DistributionPoint): boolean {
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
  private mayStandIn(crl: StoredCrl, pointNames: readonly GeneralName[], keyId: string): boolean {
    const source = this.sourceOf.get(crl);
    if (urisOf(pointNames).length === 0 || shareAName(crl.scope.names, pointNames)) return true;
    const tookItsPlace = source?.crls.some(({ withdrawn, signerKeyId }) => withdrawn && signerKeyId === keyId);
    return source !== undefined && (tookItsPlace === true || isAtAnyOf(source, pointNames));
  }

  private hasDelta(base: StoredCrl): boolean {
    return this.deltasByScope.has(base.scopeId);
  }

  /** The delta builds on a later complete CRL than this one, as after a reset that renumbered only one of the two. */
  private hasDeltaOfLaterBase(base: StoredCrl): boolean {
    return (
      this.deltasByScope.get(base.scopeId)?.some((delta) => relateDelta(base, delta) === 'needs-newer-base') === true
    );
  }

  /** The CRL names a delta, and some source should have brought it: one that has not loaded, or the one at that URL. */
  private isWaitingForDelta(base: StoredCrl): boolean {
    const { deltaUrls } = base.info;
    if (deltaUrls.length === 0 || this.hasDelta(base)) return false;
    const isAtDeltaUrl = ({ urls, crls }: Source) =>
      !crls.includes(base.info) && urls.some((url) => deltaUrls.includes(url));
    return this.unloaded.length > 0 || this.ca.sources.some(isAtDeltaUrl);
  }

  private requiringAll(crls: readonly CrlInForce[], deltaNames: readonly GeneralName[] = []): UnlistedAnswer {
    if (this.isWaitingForCrls) return this.notReady();
    const reasons = reasonsOf(crls.map(({ base }) => base.scope));
    return reasons === ALL_REASONS
      ? this.relyingOn(crls, deltaNames)
      : neverGood(explain.reasonsNotCovered(this.ca, reasons));
  }

  /** A CA may publish both a full CRL and partitions. The longest-lived that together cover every reason suffice. */
  private requiringBest(covering: readonly CoveringCrl[], deltaNames: readonly GeneralName[]): UnlistedAnswer {
    const hasNeededDelta = ({ crl }: CoveringCrl) => Number(deltaNames.length > 0 && this.hasDelta(crl.base));
    const bestFirst = covering.toSorted(
      (a, b) => hasNeededDelta(b) - hasNeededDelta(a) || this.expiryOf(b.crl) - this.expiryOf(a.crl),
    );
    const needed: CoveringCrl[] = [];
    for (const next of bestFirst) if (next.reasons & ~reasonsOf(needed)) needed.push(next);
    return this.relyingOn(
      needed.map(({ crl }) => crl),
      deltaNames,
    );
  }

  private notReady(): UnlistedAnswer {
    return neverGood(explain.notReady(this.ca, this.unloaded));
  }
}

function reasonsOf(parts: readonly { readonly reasons: number }[]): number {
  return parts.reduce((mask, { reasons }) => mask | reasons, 0);
}

function coverAllReasons(covering: readonly CoveringCrl[]): boolean {
  return reasonsOf(covering) === ALL_REASONS;
}

function neverGood(status: UnknownStatus): UnlistedAnswer {
  return { crls: [], freshUntil: -Infinity, graceUntil: -Infinity, afterwards: status };
}
