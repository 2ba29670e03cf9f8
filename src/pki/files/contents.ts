// What a file holds, and how each DER element in it is told from the others.
import { constructed, DerReader, Tag } from '../der/reader.js';

/** The certificates and CRLs in a file, still encoded, and a phrase for each other thing in it. */
export interface Contents {
  readonly certificates: Uint8Array[];
  readonly crls: Uint8Array[];
  readonly others: string[];
}

const SIGNED_DATA = '1.2.840.113549.1.7.2';

export const noContents = (): Contents => ({ certificates: [], crls: [], others: [] });

/** Files one whole DER element under its kind. */
export function addElement(der: Uint8Array, contents: Contents): void {
  const reader = new DerReader(der, 'file', true);
  reader.sequence(() => {
    if (reader.peek() === Tag.Oid) addBundle(reader, contents);
    else if (reader.peek() === Tag.Integer)
      contents.others.push(reader.integer() === 3n ? 'a PKCS#12 key store' : 'a private key');
    else {
      const kind = reader.peek() === Tag.Sequence ? reader.sequence(kindOfBody) : 'some other ASN.1 structure';
      if (kind === 'certificate') contents.certificates.push(der);
      else if (kind === 'crl') contents.crls.push(der);
      else
        contents.others.push(
          kind === 'key' ? (reader.peek() === Tag.BitString ? 'a public key' : 'a private key') : kind,
        );
    }
    reader.skipRest();
  });
}

/** The first fields of the signed part tell the kinds apart. */
function kindOfBody(reader: DerReader): string {
  const tags: number[] = [];
  while (!reader.done && tags.length < 4) {
    tags.push(reader.peek());
    reader.skip();
  }
  reader.offset = reader.end;
  if (tags[0] === Tag.Oid) return 'key';
  if (tags.includes(Tag.UtcTime) || tags.includes(Tag.GeneralizedTime)) return 'crl';
  if (tags[3] === Tag.Sequence) return 'certificate';
  return tags[3] === constructed(0) ? 'a certificate signing request' : 'some other ASN.1 structure';
}

/** RFC 5652 §5.1. Members are cut out as they stand, since a re-encoding could break their signatures. */
function addBundle(reader: DerReader, contents: Contents): void {
  if (reader.oid() !== SIGNED_DATA) {
    contents.others.push('a PKCS#7 message that is no bundle');
    return;
  }
  // Attribute certificates and OCSP responses come under other tags.
  const members = (tag: number) =>
    reader.optional(tag, () => reader.rest(() => reader.raw()).filter((der) => der[0] === Tag.Sequence)) ?? [];
  reader.within(constructed(0), () =>
    reader.sequence(() => {
      for (const tag of [Tag.Integer, Tag.Set, Tag.Sequence]) reader.skip(tag);
      for (const der of members(constructed(0))) contents.certificates.push(der);
      for (const der of members(constructed(1))) contents.crls.push(der);
      reader.skipRest();
    }),
  );
}
