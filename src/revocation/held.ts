import type { CRLInfo, Source } from '../gen/crld/v1/version.js';
import { sha256Hex } from '../pki/bytes.js';
import type { CrlFacts } from '../pki/crl.js';
import { parseScope } from '../pki/distribution-point.js';
import { parseName } from '../pki/name.js';
import { deltaFor, isDelta, newest } from './order.js';
import { scopeKey } from './scope.js';

/** An authenticated CRL of a configured CA, known by its stored description. */
export interface HeldCrl extends CrlFacts {
  readonly info: CRLInfo;
  /** Shared by the complete and delta CRLs of one scope under one key. */
  readonly family: string;
  /** Shared by the CRLs that replace one another. It is stored, so its recipe is part of the format. */
  readonly series: string;
}

/** A complete CRL, and the delta that updates it if there is one. */
export interface CrlInForce {
  readonly base: HeldCrl;
  readonly delta: HeldCrl | undefined;
}

const known = new WeakMap<CRLInfo, HeldCrl>();

export function heldCrlOf(info: CRLInfo): HeldCrl {
  const held = known.get(info) ?? describe(info);
  known.set(info, held);
  return held;
}

/** The CRLs that were accepted, withdrawn ones included. */
export function heldCrlsOf(sources: readonly Source[]): HeldCrl[] {
  return sources.flatMap((source) => source.crls.map(heldCrlOf));
}

export function revokeOnlyCrlsOf(sources: readonly Source[]): HeldCrl[] {
  return sources.flatMap((source) => source.revokeOnly.map(heldCrlOf));
}

/** Every CRL that the store keeps for the sources. */
export function storedCrlsOf(sources: readonly Source[]): CRLInfo[] {
  return sources.flatMap(({ crls, revokeOnly }) => [...crls, ...revokeOnly]);
}

export function crlsInForce(sources: readonly Source[]): CrlInForce[] {
  return groupBy(heldCrlsOf(sources), ({ family }) => family).flatMap((family) => {
    const complete = family.filter((crl) => !isDelta(crl));
    const base = newest(complete.filter(({ info }) => !info.withdrawn)) ?? newest(complete);
    return base ? [{ base, delta: deltaFor(base, family) }] : [];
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

function describe(info: CRLInfo): HeldCrl {
  const issuer = parseName(info.issuer);
  const scope = parseScope(info.issuingDistributionPoint, issuer);
  const family = sha256Hex(`${info.signerKeyId} ${scopeKey({ issuer, scope })}`).slice(0, 24);
  return {
    info,
    issuer,
    scope,
    family,
    series: info.baseNumber === '' ? family : `${family}+`,
    thisUpdate: info.thisUpdate,
    nextUpdate: info.nextUpdate,
    number: optionalNumber(info.number),
    baseNumber: optionalNumber(info.baseNumber),
  };
}
