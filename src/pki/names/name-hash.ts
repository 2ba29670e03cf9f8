import { createHash } from 'node:crypto';
import { Tag } from '../der/reader.js';
import { element, oid, sequence } from '../der/writer.js';
import type { Attribute, Name } from './name.js';

/**
 * What `openssl crl -hash` prints, and OpenSSL names the files of a hashed folder by: the SHA-1 of the name's sets,
 * with no sequence round them, cut to four bytes and read little-endian.
 */
export function opensslNameHash({ rdns }: Name): string {
  const hash = createHash('sha1');
  for (const rdn of rdns) {
    if (rdn.length > 0) hash.update(element(Tag.Set, ...rdn.map(canonicalAttribute).sort(Buffer.compare)));
  }
  return hash.digest().subarray(0, 4).reverse().toString('hex');
}

/** Unlike RFC 5280 §7.1, OpenSSL folds the case and spaces of ASCII only, and leaves a NumericString alone. */
function canonicalAttribute({ oid: type, der, text }: Attribute): Buffer {
  if (text === undefined || der[0] === Tag.NumericString) return sequence(oid(type), der);
  const folded = text
    .replace(/[\t-\r ]+/g, ' ')
    .replace(/^ | $/g, '')
    .replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  return sequence(oid(type), element(Tag.Utf8String, Buffer.from(folded)));
}
