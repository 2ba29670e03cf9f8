import { type CrlScope, parseScope, readDistributionPoints } from '../certificates/distribution-point.js';
import { authorityKeyIdOf, decodeExtension, Ext, type Extensions, readExtensions } from '../certificates/extensions.js';
import { constructed, type DerReader, readDer, Tag } from '../der/reader.js';
import { urisOf } from '../names/general-name.js';
import { type Name, readName } from '../names/name.js';
import { readAlgorithm } from '../signatures/algorithm.js';
import { readSigned, requireSameAlgorithm, type Signed } from '../signatures/signature.js';

/** What the CRL rules decide on. Times are milliseconds since the epoch. */
export interface CrlFacts {
  readonly issuer: Name;
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;
  readonly number: bigint | undefined;
  /** Present exactly when this is a delta CRL: the number of the complete CRL it starts from. */
  readonly baseNumber: bigint | undefined;
  readonly scope: CrlScope;
}

/** A CRL (RFC 5280 §5.1) with its entries left unread: `EntryCursor` walks them. */
export interface Crl extends CrlFacts, Signed {
  readonly der: Uint8Array;
  readonly version: number;
  readonly extensions: Extensions;
  readonly authorityKeyId: Uint8Array | undefined;
  /** Where its delta CRL is published, from the Freshest CRL extension. */
  readonly deltaUrls: readonly string[];
  /** The entries are `der` from `entriesStart` up to `entriesEnd`. */
  readonly entriesStart: number;
  readonly entriesEnd: number;
}

export function parseCrl(der: Uint8Array): Crl {
  return readDer(der, 'CRL', (reader) => {
    const { body, ...signed } = reader.sequence(() => readSigned(reader, readBody));
    const { innerAlgorithm, ...fields } = body;
    requireSameAlgorithm(reader, innerAlgorithm, signed.algorithm);
    const { extensions, issuer } = fields;
    const freshest = decodeExtension(extensions, Ext.freshestCRL, (value) => readDistributionPoints(value, issuer));
    return {
      der,
      ...signed,
      ...fields,
      number: decodeExtension(extensions, Ext.cRLNumber, (value) => value.integer()),
      baseNumber: decodeExtension(extensions, Ext.deltaCRLIndicator, (value) => value.integer()),
      scope: parseScope(extensions.get(Ext.issuingDistributionPoint)?.value, issuer),
      authorityKeyId: authorityKeyIdOf(extensions),
      deltaUrls: urisOf(freshest?.flatMap((point) => point.names) ?? []),
    };
  });
}

function readBody(reader: DerReader) {
  const version = reader.peek() === Tag.Integer ? reader.natural() + 1 : 1;
  if (version > 2) reader.fail(`version ${version}`);
  const innerAlgorithm = readAlgorithm(reader);
  const issuer = readName(reader);
  const thisUpdate = reader.time();
  const nextUpdate = reader.atTime ? reader.time() : undefined;
  const entriesEnd = reader.peek() === Tag.Sequence ? reader.open(Tag.Sequence) : reader.offset;
  const entriesStart = reader.offset;
  reader.offset = entriesEnd;
  // Version 1 has no extensions on paper, but old Microsoft CAs write them.
  const extensions: Extensions = reader.optional(constructed(0), readExtensions) ?? new Map();
  return { version, innerAlgorithm, issuer, thisUpdate, nextUpdate, entriesStart, entriesEnd, extensions };
}
