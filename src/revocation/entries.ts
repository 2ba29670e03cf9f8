import { type Failure, toFailure } from '../errors/crld-error.js';
import { Ext, unknownCritical } from '../pki/certificates/extensions.js';
import { serialToBytes } from '../pki/certificates/serial.js';
import type { Crl } from '../pki/crls/crl.js';
import { type CrlEntry, EntryCursor, type Oddity } from '../pki/crls/entries.js';
import { directoryName, type GeneralName, shareAName } from '../pki/names/general-name.js';
import type { Name } from '../pki/names/name.js';

const UNDERSTOOD = new Set<string>([
  Ext.authorityKeyIdentifier,
  Ext.issuerAltName,
  Ext.cRLNumber,
  Ext.deltaCRLIndicator,
  Ext.issuingDistributionPoint,
  Ext.freshestCRL,
  Ext.authorityInfoAccess,
  Ext.expiredCertsOnCRL,
]);

/** What a walk over all of a CRL's entries found. */
export interface EntrySummary {
  readonly count: number;
  readonly oddities: ReadonlySet<Oddity>;
  /**
   * Why the CRL cannot show a certificate to be good: a part of it is not understood (RFC 5280 §5.2 and §5.3).
   * What it lists is revoked all the same.
   */
  readonly defect: Failure | undefined;
}

/**
 * Visits the entries that may be about certificates of `issuer`.
 * @param issuedByIssuer whether the entries that name nobody are `issuer`'s; by default the CRL's issuer name says
 */
export function forEachEntry(
  crl: Crl,
  issuer: Name,
  visit: (entry: EntryCursor) => void,
  issuedByIssuer = crl.issuer.equals(issuer),
): EntrySummary {
  const unknown = unknownCritical(crl.extensions, UNDERSTOOD);
  let defect = unknown === undefined ? undefined : notUnderstood('The CRL', unknown);

  const entry = new EntryCursor(crl);
  let named: readonly GeneralName[] | undefined;
  let applies = issuedByIssuer;
  let count = 0;
  for (; entry.next(); count++) {
    if (entry.unknownCritical) defect ??= notUnderstood('An entry of the CRL', entry.unknownCritical);
    if (entry.certificateIssuer && entry.certificateIssuer !== named) {
      named = entry.certificateIssuer;
      if (shareAName(named, [directoryName(crl.issuer)])) applies = issuedByIssuer;
      else if (crl.scope.indirect) applies = named.length === 0 || shareAName(named, [directoryName(issuer)]);
      else defect ??= NOT_MARKED_INDIRECT;
    }
    if (applies) visit(entry);
  }
  return { count, oddities: entry.oddities, defect: defect ?? (entry.unreadable && toFailure(entry.unreadable)) };
}

/** §6.3.3 (i) to (k): the delta's entry, if there is one, decides. A defective delta can revoke, but not release. */
export function findRevocation(
  { serial, issuer }: { serial: bigint; issuer: Name },
  base: Crl,
  delta?: Crl,
  issuedByIssuer?: boolean,
): { entry: CrlEntry | undefined; defect: Failure | undefined } {
  const octets = serialToBytes(serial);
  const search = (crl: Crl) => {
    const revocations: CrlEntry[] = [];
    let isListed = false;
    const visit = (entry: EntryCursor) => {
      if (!entry.hasSerial(octets)) return;
      isListed = true;
      if (!entry.isRemoval) revocations.push(entry.toEntry());
    };
    const { defect } = forEachEntry(crl, issuer, visit, issuedByIssuer);
    return { revocations, isListed, defect };
  };
  const [inBase, inDelta] = [search(base), delta && search(delta)];
  const revocations = [
    ...(inDelta?.revocations ?? []),
    ...(inDelta?.isListed && !inDelta.defect ? [] : inBase.revocations),
  ];
  // Of a serial listed twice, a final revocation says more than a hold, and an earlier one more than a later.
  const isHold = ({ reason }: CrlEntry) => Number(reason === 'certificateHold');
  const [entry] = revocations.sort((a, b) => isHold(a) - isHold(b) || a.revokedAt.getTime() - b.revokedAt.getTime());
  return { entry, defect: inBase.defect ?? inDelta?.defect };
}

const NOT_MARKED_INDIRECT: Failure = {
  code: 'MALFORMED',
  message: 'An entry names another certificate issuer, but the CRL is not marked indirect.',
};

function notUnderstood(where: string, oid: string): Failure {
  return {
    code: 'UNKNOWN_CRITICAL_EXTENSION',
    message: `${where} has the unknown critical extension ${oid}, so the CRL cannot show a certificate to be good. Ask the CA to drop it or mark it non-critical.`,
  };
}
