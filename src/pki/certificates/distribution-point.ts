import { CrldError } from '../../errors/crld-error.js';
import { ALL_REASONS } from '../crls/reason.js';
import { constructed, type DerReader, primitive, readDer } from '../der/reader.js';
import { directoryName, type GeneralName, readGeneralNames } from '../names/general-name.js';
import { Name, type Rdn, readRdn } from '../names/name.js';

/** RFC 5280 §4.2.1.13: where a certificate says its CRLs are. Relative names are already made whole. */
export interface DistributionPoint {
  readonly names: readonly GeneralName[];
  readonly reasons: number;
  /** Empty unless somebody other than the certificate's issuer issues the CRL. */
  readonly crlIssuer: readonly GeneralName[];
}

/** RFC 5280 §5.2.5: what a CRL's issuing distribution point says it covers. */
export interface CrlScope {
  readonly names: readonly GeneralName[];
  readonly only: 'user' | 'ca' | 'attribute' | undefined;
  readonly reasons: number;
  readonly indirect: boolean;
}

const FULL_SCOPE: CrlScope = { names: [], only: undefined, reasons: ALL_REASONS, indirect: false };
/** Each relative name copies the issuer's, so many of them under a long issuer would take gigabytes. */
const MAX_RELATIVE_NAMES = 16;

/** Reads a CRL Distribution Points or Freshest CRL extension. */
export function readDistributionPoints(reader: DerReader, issuer: Name): DistributionPoint[] {
  let relativeNames = 0;
  return reader.list(() =>
    reader.sequence(() => {
      const pointName = readPointName(reader);
      if ('relative' in pointName && ++relativeNames > MAX_RELATIVE_NAMES) {
        throw new CrldError(
          'LIMIT_EXCEEDED',
          `More than ${MAX_RELATIVE_NAMES} distribution points have a relative name. Have the CA write full names.`,
        );
      }
      const reasons = readReasons(reader, primitive(1));
      const crlIssuer = reader.peek() === constructed(2) ? readGeneralNames(reader, constructed(2)) : [];
      const base = crlIssuer.find((name) => name.type === 'directory')?.name ?? issuer;
      return { names: fullNames(pointName, base), reasons, crlIssuer };
    }),
  );
}

/** @param extensionValue absent for a CRL with no issuing distribution point, which covers everything */
export function parseScope(extensionValue: Uint8Array | undefined, issuer: Name): CrlScope {
  if (!extensionValue) return FULL_SCOPE;
  return readDer(extensionValue, 'issuing distribution point', (reader) =>
    reader.sequence((): CrlScope => {
      const names = fullNames(readPointName(reader), issuer);
      const user = reader.flag(primitive(1));
      const ca = reader.flag(primitive(2));
      const reasons = readReasons(reader, primitive(3));
      const indirect = reader.flag(primitive(4));
      const attribute = reader.flag(primitive(5));
      if (Number(user) + Number(ca) + Number(attribute) > 1) reader.fail('more than one "only contains" flag');
      return { names, only: user ? 'user' : ca ? 'ca' : attribute ? 'attribute' : undefined, reasons, indirect };
    }),
  );
}

function readReasons(reader: DerReader, tag: number): number {
  return reader.peek() === tag ? reader.bitMask(tag) & ALL_REASONS : ALL_REASONS;
}

/** A name may be relative to the CRL's issuer, who is only known once the rest of the point is read. */
type PointName = { readonly full: readonly GeneralName[] } | { readonly relative: Rdn };

function readPointName(reader: DerReader): PointName {
  const name = reader.optional<PointName>(constructed(0), () =>
    reader.peek() === constructed(1)
      ? { relative: readRdn(reader, constructed(1)) }
      : { full: readGeneralNames(reader, constructed(0)) },
  );
  return name ?? { full: [] };
}

function fullNames(name: PointName, crlIssuer: Name): readonly GeneralName[] {
  return 'relative' in name ? [directoryName(new Name([...crlIssuer.rdns, name.relative]))] : name.full;
}
