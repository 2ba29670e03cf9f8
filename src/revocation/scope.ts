import { altNamesOf, type Certificate } from '../pki/certificates/certificate.js';
import {
  type CrlScope,
  type DistributionPoint,
  readDistributionPoints,
} from '../pki/certificates/distribution-point.js';
import { decodeExtension, Ext } from '../pki/certificates/extensions.js';
import type { CrlFacts } from '../pki/crls/crl.js';
import { ALL_REASONS, reasonsOfMask } from '../pki/crls/reason.js';
import {
  directoryName,
  formatGeneralName,
  type GeneralName,
  generalNameKey,
  shareAName,
} from '../pki/names/general-name.js';

type Scoped = Pick<CrlFacts, 'issuer' | 'scope'>;

/**
 * The reasons for which `crl` speaks about `certificate`, as a mask: 0 when it does not cover it at all.
 * RFC 5280 §6.3.3 (b) and (d), over all of the certificate's distribution points.
 */
export function reasonsCovered(certificate: Certificate, crl: Scoped): number {
  if (!coversKind(crl.scope, certificate)) return 0;
  const points = [...certificate.distributionPoints, impliedPoint(certificate)];
  const served = points.filter((point) => issuesFor(crl, point, certificate) && servesPoint(crl.scope, point));
  return served.reduce((mask, point) => mask | point.reasons, 0) & crl.scope.reasons;
}

/** §6.3.3 (b)(2)(ii) to (iv). */
export function coversKind({ only }: CrlScope, certificate: Certificate): boolean {
  return only === undefined || only === (certificate.isCa ? 'ca' : 'user');
}

/** §6.3.3 (b)(2)(i). A CRL that names no point serves them all. */
export function servesPoint(scope: CrlScope, point: DistributionPoint): boolean {
  return scope.names.length === 0 || shareAName(scope.names, point.names.length > 0 ? point.names : point.crlIssuer);
}

/** The last paragraph of §6.3.3: every certificate also has a point that bears its issuer's names. */
export function impliedPoint(certificate: Certificate): DistributionPoint {
  const names = [directoryName(certificate.issuer), ...altNamesOf(certificate, 'issuerAltName')];
  return { names, reasons: ALL_REASONS, crlIssuer: [] };
}

/** Where the certificate says that its CRLs are. */
export function pointNamesOf({ distributionPoints }: Certificate): GeneralName[] {
  return distributionPoints.flatMap(({ names }) => names);
}

/** §4.2.1.15: where the certificate says that its delta CRL is. Its complete CRL need not say so too. */
export function deltaNamesOf({ extensions, issuer }: Certificate): GeneralName[] {
  const points = decodeExtension(extensions, Ext.freshestCRL, (reader) => readDistributionPoints(reader, issuer));
  return points?.flatMap(({ names }) => names) ?? [];
}

/** Equal for CRLs about the same certificates. Within it, and one key, CRL numbers can be compared (§5.2.3). */
export function scopeKey({ issuer, scope }: Scoped): string {
  const names = scope.names.map(generalNameKey).sort();
  return JSON.stringify([issuer.key, names, scope.only ?? '', scope.reasons, scope.indirect]);
}

export function describeScope({ names, only, reasons, indirect }: CrlScope): string {
  const kinds = { user: 'end-entity certificates', ca: 'CA certificates', attribute: 'attribute certificates' };
  return [
    only ? kinds[only] : 'all certificates',
    names.length > 0 && `of the point ${names.map(formatGeneralName).join(' or ')}`,
    reasons !== ALL_REASONS && `for ${reasonsOfMask(reasons).join(', ')}`,
    indirect && '(indirect)',
  ]
    .filter(Boolean)
    .join(' ');
}

/** §6.3.3 (b)(1). */
function issuesFor(crl: Scoped, point: DistributionPoint, certificate: Certificate): boolean {
  if (point.crlIssuer.length === 0) return crl.issuer.equals(certificate.issuer);
  return crl.scope.indirect && shareAName(point.crlIssuer, [directoryName(crl.issuer)]);
}
