// What coverage.ts says when the CRLs fall short. No message advises what the config already does.

import type { Source } from '../gen/crld/v1/version.js';
import { ALL_REASONS, reasonsOfMask } from '../pki/crls/reason.js';
import { formatGeneralName, type GeneralName, shareAName, urisOf } from '../pki/names/general-name.js';
import { isFetchable } from '../pki/names/uri.js';
import { formatTime } from '../pki/time.js';
import { describeScope } from './scope.js';
import { isAtAnyOf, mayBeMirrors } from './source-urls.js';
import { type UnknownStatus, unknown } from './status.js';
import { acceptedCrlsOf, groupBy, type StoredCrl } from './stored-crls.js';

interface Ca {
  readonly name: string;
  readonly sources: readonly Source[];
  readonly keyIds: ReadonlySet<string>;
}

const ADD_THE_MISSING_ONE = 'Add the missing one to crl_source.';
const SUPPLY_THE_DELTA =
  'No delta can be fetched from there. Add a URL or a file for the delta to crl_source, or set ignore_unfetchable_delta to do without its revocations.';

export function notReady({ name, sources }: Ca, [unloaded]: readonly Source[]): UnknownStatus {
  if (sources.length === 0) {
    return unknown('NO_CRL_SOURCE', `"${name}" has no CRL source, so revocation cannot be checked. Give it a crl_url.`);
  }
  const missing = unloaded ? `the CRL at ${unloaded.urls[0]}` : 'a complete CRL or its delta';
  return unknown('NOT_READY', `"${name}" is not ready: ${missing} has not been loaded. "crld status" shows why.`);
}

export function stale({ name }: Ca, expiry: number): UnknownStatus {
  return unknown(
    'STALE',
    `A CRL of "${name}" expired at ${formatTime(expiry)} and no newer one has come. See "crld status", or have the CA issue one.`,
  );
}

/** @param reasons those that are covered */
export function reasonsNotCovered(ca: Ca, reasons: number): UnknownStatus {
  return notCovered(ca, `its certificates${missingReasons(reasons)}`, ADD_THE_MISSING_ONE);
}

export function certificateNotCovered(
  ca: Ca,
  pointNames: readonly GeneralName[],
  { reasons, isOfAnotherKey }: { reasons: number; isOfAnotherKey: boolean },
): UnknownStatus {
  const where = pointNames.length > 0 ? `, whose CRL is at ${list(pointNames)}` : '';
  const what = `this certificate${where}${missingReasons(reasons)}`;
  const [fromThere] = acceptedCrlsOf(ca.sources.filter((source) => isAtAnyOf(source, pointNames)));
  if (fromThere) return notCovered(ca, what, adviceOnConfiguredCrl(fromThere, pointNames));
  const ofAnotherKey =
    "The CRL that is loaded is signed by another key of the CA. Add this key's to crl_source, or if one CRL covers both keys, add that URL to its url list.";
  return notCovered(ca, what, isOfAnotherKey ? ofAnotherKey : ADD_THE_MISSING_ONE);
}

export function deltaNotCovered(ca: Ca, deltaNames: readonly GeneralName[]): UnknownStatus {
  const advice = ca.sources.some((source) => isAtAnyOf(source, deltaNames))
    ? 'What comes from there is not a delta of its CRL. Check the origin.'
    : urisOf(deltaNames).some(isFetchable)
      ? 'Add that URL to crl_source.'
      : SUPPLY_THE_DELTA;
  return notCovered(ca, `this certificate in full: it names a delta CRL at ${list(deltaNames)}`, advice);
}

export function unfetchableDelta({ name }: Ca, { info }: StoredCrl): UnknownStatus {
  return unknown('NOT_COVERED', `The CRL of "${name}" has a delta CRL at ${info.deltaUrls[0]}. ${SUPPLY_THE_DELTA}`);
}

/**
 * A certificate says which key and which partition it belongs to, and a serial alone does not.
 * @param crls the complete CRLs in force
 */
export function partialCoverage({ name, keyIds, sources }: Ca, crls: readonly StoredCrl[]): string[] {
  const warnings: string[] = [];
  // The CA's own list of partitions says that there are no others.
  const arePartitionsListed = sources.some(({ listed }) => listed.length > 0);
  const coverAllOfKind = (ofKey: readonly StoredCrl[], kind: 'user' | 'ca') =>
    ofKey.some(({ scope }) => (scope.only ?? kind) === kind && (arePartitionsListed || scope.names.length === 0));
  const byKey = groupBy(crls, ({ info }) => info.signerKeyId);
  const [first, ...more] = byKey.find((ofKey) => !coverAllOfKind(ofKey, 'user') || !coverAllOfKind(ofKey, 'ca')) ?? [];
  if (first) {
    const scopes = `${describeScope(first.scope)}${more.length > 0 ? `, and ${more.length} more` : ''}`;
    warnings.push(
      `The CRLs of "${name}" say that they cover only a part of the CA: ${scopes}. A serial alone is called good even if a CRL that crld was not given lists it. Ask about the certificate where you can.`,
    );
  }
  const hasDelegatedSigner = crls.some(({ info }) => !keyIds.has(info.signerKeyId));
  if (crls.length > 0 && byKey.length < keyIds.size && !hasDelegatedSigner) {
    warnings.push(
      `"${name}" has ${keyIds.size} keys, and no CRL is signed by ${keyIds.size - byKey.length} of them, so its CRLs may cover only a part of the CA. If each key has a CRL of its own, as with AD CS, add the missing ones to crl_source.`,
    );
  }
  return warnings;
}

/** The certificate's URL is a source already, so the fault is in the CRL that comes from it. */
function adviceOnConfiguredCrl({ scope }: StoredCrl, pointNames: readonly GeneralName[]): string {
  const otherNames = shareAName(scope.names, pointNames) ? [] : urisOf(scope.names);
  const mirror = otherNames.find((name) => urisOf(pointNames).some((url) => mayBeMirrors(name, url)));
  if (mirror)
    return `The CRL from there calls itself ${mirror}. If both are one CRL, put both URLs in one crl_source's url list.`;
  return `The CRL from that source is only for ${describeScope(scope)}. Give each of the CA's CRLs a crl_source of its own.`;
}

function notCovered({ name }: Ca, what: string, advice: string): UnknownStatus {
  return unknown('NOT_COVERED', `No CRL of "${name}" covers ${what}. ${advice}`);
}

function missingReasons(covered: number): string {
  return covered ? ` for ${reasonsOfMask(ALL_REASONS & ~covered).join(', ')}` : '';
}

function list(names: readonly GeneralName[]): string {
  return names.map(formatGeneralName).join(' or ');
}
