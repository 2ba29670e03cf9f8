import type { CRLInfo, Source } from '../gen/crld/v1/version.js';
import { sha256Hex } from '../pki/bytes.js';
import { parseScope } from '../pki/certificates/distribution-point.js';
import type { CrlFacts } from '../pki/crls/crl.js';
import { parseName } from '../pki/names/name.js';
import { deltaFor, isDelta, newest } from './order.js';
import { scopeKey } from './scope.js';

/** An authenticated CRL of a configured CA, known by its stored description. */
export interface StoredCrl extends CrlFacts {
  readonly info: CRLInfo;
  /** Names a scope under one key. A complete CRL and its deltas share it. */
  readonly scopeId: string;
  /**
   * Names the CRLs that replace one another: the complete CRLs of one `scopeId`, or its deltas. The store has it as
   * `series_id`, so how it is made is part of the format.
   */
  readonly sequenceId: string;
}

/** A complete CRL, and the delta that updates it if there is one. */
export interface CrlInForce {
  readonly base: StoredCrl;
  readonly delta: StoredCrl | undefined;
}

const known = new WeakMap<CRLInfo, StoredCrl>();

export function storedCrlOf(info: CRLInfo): StoredCrl {
  const crl = known.get(info) ?? describe(info);
  known.set(info, crl);
  return crl;
}

/** The CRLs that were accepted, withdrawn ones included. */
export function acceptedCrlsOf(sources: readonly Source[]): StoredCrl[] {
  return sources.flatMap((source) => source.crls.map(storedCrlOf));
}

export function revokeOnlyCrlsOf(sources: readonly Source[]): StoredCrl[] {
  return sources.flatMap((source) => source.revokeOnly.map(storedCrlOf));
}

/** Every CRL that the store keeps for the sources. */
export function crlInfosOf(sources: readonly Source[]): CRLInfo[] {
  return sources.flatMap(({ crls, revokeOnly }) => [...crls, ...revokeOnly]);
}

/** For each scope and key, the newest complete CRL with its delta. A withdrawn one counts only if there is no other. */
export function crlsInForce(sources: readonly Source[]): CrlInForce[] {
  return groupBy(acceptedCrlsOf(sources), ({ scopeId }) => scopeId).flatMap((ofScope) => {
    const complete = ofScope.filter((crl) => !isDelta(crl));
    const base = newest(complete.filter(({ info }) => !info.withdrawn)) ?? newest(complete);
    return base ? [{ base, delta: deltaFor(base, ofScope) }] : [];
  });
}

/** The configured and discovered sources that have yet to supply anything. */
export function unloadedSources(sources: readonly Source[]): Source[] {
  return sources.filter(
    ({ urls, listed, crls }) => urls.length > 0 && listed.length === 0 && crls.every(({ withdrawn }) => withdrawn),
  );
}

export function optionalNumber(decimal: string): bigint | undefined {
  return decimal === '' ? undefined : BigInt(decimal);
}

export function groupBy<T>(items: readonly T[], keyOf: (item: T) => string): T[][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const group = groups.get(keyOf(item)) ?? [];
    group.push(item);
    groups.set(keyOf(item), group);
  }
  return [...groups.values()];
}

function describe(info: CRLInfo): StoredCrl {
  const issuer = parseName(info.issuer);
  const scope = parseScope(info.issuingDistributionPoint, issuer);
  const scopeId = sha256Hex(`${info.signerKeyId} ${scopeKey({ issuer, scope })}`).slice(0, 24);
  return {
    info,
    issuer,
    scope,
    scopeId,
    sequenceId: info.baseNumber === '' ? scopeId : `${scopeId}+`,
    thisUpdate: info.thisUpdate,
    nextUpdate: info.nextUpdate,
    number: optionalNumber(info.number),
    baseNumber: optionalNumber(info.baseNumber),
  };
}
