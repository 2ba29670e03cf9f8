import type { Certificate } from '../certificates/certificate.js';
import { Ext } from '../certificates/extensions.js';
import { constructed, primitive, Tag } from '../der/reader.js';
import { bitMask, element, extension, flag, integer, sequence, time } from '../der/writer.js';
import type { Signer } from '../signatures/signer.js';
import type { CrlEntry } from './entries.js';
import { maskOfReasons, ReasonCode, type RevocationReason } from './reason.js';

/** What an issuing distribution point says that a CRL covers. */
export interface CrlScopeInput {
  /** Where the CRL is published. Certificates name the same URL as their distribution point. */
  readonly urls?: readonly string[];
  readonly only?: 'user' | 'ca';
  readonly reasons?: readonly RevocationReason[];
}

export interface CrlContent {
  readonly issuer: Certificate;
  readonly thisUpdate: Date;
  readonly nextUpdate: Date;
  readonly crlNumber: bigint;
  readonly baseCrlNumber: bigint | undefined;
  readonly scope: CrlScopeInput | undefined;
  readonly deltaUrls: readonly string[];
  readonly entries: Iterable<CrlEntry>;
}

const ENTRIES_PER_BATCH = 4096;

/** A signed version 2 CRL (RFC 5280 §5.1). */
export function writeCrl(content: CrlContent, signer: Signer): Buffer {
  const { issuer, thisUpdate, nextUpdate, crlNumber, baseCrlNumber, scope, deltaUrls } = content;
  const entries = writeEntries(content.entries);
  const extensions = sequence(
    issuer.subjectKeyId && extension(Ext.authorityKeyIdentifier, sequence(element(primitive(0), issuer.subjectKeyId))),
    extension(Ext.cRLNumber, integer(crlNumber)),
    baseCrlNumber === undefined ? undefined : extension(Ext.deltaCRLIndicator, integer(baseCrlNumber), true),
    writeScope(scope),
    deltaUrls.length > 0 ? extension(Ext.freshestCRL, sequence(sequence(pointName(deltaUrls)))) : undefined,
  );
  return signer.sign(
    sequence(
      integer(1),
      signer.algorithm,
      issuer.subject.der,
      time(thisUpdate),
      time(nextUpdate),
      // §5.1.2.6: with no entries the list is left out.
      entries.length > 0 ? sequence(...entries) : undefined,
      element(constructed(0), extensions),
    ),
  );
}

/** In batches, so that millions of entries are never millions of live buffers. */
function writeEntries(entries: Iterable<CrlEntry>): Buffer[] {
  const reasons = new Map(
    Object.entries(ReasonCode).map(([name, code]) => [
      name,
      sequence(extension(Ext.reasonCode, integer(code, Tag.Enumerated))),
    ]),
  );
  // §5.3.1: the extension is left out rather than saying "unspecified".
  reasons.delete('unspecified');
  const batches: Buffer[] = [];
  const batch: Buffer[] = [];
  for (const { serial, revokedAt, reason } of entries) {
    batch.push(sequence(integer(serial), time(revokedAt), reasons.get(reason)));
    if (batch.length === ENTRIES_PER_BATCH) batches.push(Buffer.concat(batch.splice(0)));
  }
  return batch.length > 0 ? [...batches, Buffer.concat(batch)] : batches;
}

/** §5.2.5, which forbids an extension that says nothing. */
function writeScope({ urls = [], only, reasons }: CrlScopeInput = {}): Buffer | undefined {
  if (urls.length === 0 && !only && !reasons) return undefined;
  const value = sequence(
    urls.length > 0 ? pointName(urls) : undefined,
    flag(only === 'user', primitive(1)),
    flag(only === 'ca', primitive(2)),
    reasons && bitMask(maskOfReasons(reasons), primitive(3)),
  );
  return extension(Ext.issuingDistributionPoint, value, true);
}

function pointName(urls: readonly string[]): Buffer {
  return element(
    constructed(0),
    element(constructed(0), ...urls.map((url) => element(primitive(6), Buffer.from(url)))),
  );
}
