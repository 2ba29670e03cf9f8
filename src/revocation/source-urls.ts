// Matching the URL in a certificate or a request with a source's, although readers see the source's URLs masked.
import type { Source } from '../gen/crld/v1/version.js';
import { sha256Hex } from '../pki/bytes.js';
import { type GeneralName, generalNameKey, urisOf } from '../pki/names/general-name.js';

const digests = new WeakMap<Source, ReadonlySet<string>>();

/** Equal for URLs that RFC 5280 §7.4 says match. A user name and password make no other URL, and are left out. */
export function urlDigestOf(url: string): string {
  return sha256Hex(generalNameKey({ type: 'uri', text: url.replace(/(?<=^[^/]*\/\/)[^/?#]*@/, '') })).slice(0, 32);
}

export function isAtAnyOf(source: Source, names: readonly GeneralName[]): boolean {
  const own = digests.get(source) ?? new Set([...source.urlDigests, ...source.urls.map(urlDigestOf)]);
  digests.set(source, own);
  return urisOf(names).some((url) => own.has(urlDigestOf(url)));
}

/** Whether two URLs have one path. step-ca serves its CRL both with and without the API version, as /crl and /1.0/crl. */
export function mayBeMirrors(a: string, b: string): boolean {
  const pathOf = (url: string) => url.replace(/^[^/]*\/\/[^/?]*(\/1\.0(?=\/))?/, '');
  return pathOf(a) === pathOf(b);
}
