// Which sources a CA has: those that its config declares, those that its lists name, and those that its CRLs name.

import { declaredSources, MAX_SOURCES } from '../config/settings.js';
import { CrldError } from '../errors/crld-error.js';
import { resolveLocation } from '../fetch/url.js';
import { Source } from '../gen/crld/v1/version.js';
import type { CertificateAuthorityConfig } from '../gen/tokenserver/admin/config.js';
import { sha256Hex } from '../pki/bytes.js';
import { isFetchable } from '../pki/names/uri.js';
import { toUtf8 } from '../pki/text.js';
import { isDelta } from '../revocation/order.js';
import { acceptedCrlsOf } from '../revocation/stored-crls.js';
import { isInUse } from '../revocation/supersession.js';

const idOf = (...parts: (string | number)[]) => sha256Hex(JSON.stringify(parts)).slice(0, 12);
export const isDeclared = ({ parentId }: Source): boolean => parentId === '';

/**
 * The sources under a new config. One that keeps a URL keeps its CRLs. So does a CA's only source when it moves: the
 * last good CRL answers until the new URL delivers. Among several, a new URL could as well be another partition.
 * The CRLs of a source that has left the config are withdrawn, and go on revoking.
 * @param generation makes the ids of new sources differ from any that the CA has had
 */
export function declare(
  stored: readonly Source[],
  config: CertificateAuthorityConfig,
  configUrl: string,
  generation: number,
): Source[] {
  const unclaimed = stored.filter((source) => isDeclared(source) && source.urls.length > 0);
  const wanted = declaredSources(config);
  // With no source at all, the CRLs are dropped, and the CA's answers say that revocation was not checked.
  if (wanted.length === 0) return [];
  const [only] = wanted.length === 1 && unclaimed.length === 1 ? unclaimed : [];
  const sources = wanted.map(({ kind, locations }): Source => {
    const urls = locations.map((location) => resolveLocation(location, configUrl));
    const index = unclaimed.findIndex(
      (source) => source.kind === kind && source.urls.some((url) => urls.includes(url)),
    );
    const [same] = index < 0 ? [] : unclaimed.splice(index, 1);
    // A CRL from before the only source moved could be any one of what are now several partitions.
    if (same) return withUrls(same.provisional && wanted.length > 1 ? withdraw(same) : same, urls);
    return only?.kind === kind
      ? { ...withUrls(only, urls), provisional: true }
      : Source.create({ id: idOf(generation, ...urls), kind, urls });
  });
  const others = stored.filter(({ id }) => !sources.some((source) => source.id === id));
  const kept = others.map((source) => (isDeclared(source) ? withdraw(source) : source));
  return withDeltas(withPartitions([...sources, ...kept])).filter(isInUse);
}

/** A JSON array of URLs, as CAs file with the CCADB. */
export function parsePartitionList(bytes: Uint8Array): string[] {
  const refuse = (problem: string) =>
    new CrldError(
      'BAD_PARTITION_LIST',
      `The partition list ${problem}. It must be a JSON array of http(s) or ldap(s) URLs.`,
    );
  const text = toUtf8(bytes).toString();
  let list: unknown;
  try {
    list = JSON.parse(text);
  } catch {
    throw refuse(
      text.trim() === '' ? 'is not JSON, but an empty file' : 'is not JSON (look for a comment or a trailing comma)',
    );
  }
  if (!Array.isArray(list) || list.length === 0) throw refuse(Array.isArray(list) ? 'is empty' : 'is not an array');
  requireRoomFor(list.length);
  const bad = list.findIndex((url) => typeof url !== 'string' || !isFetchable(url));
  if (bad >= 0) throw refuse(`has something else as its item ${bad + 1}`);
  return [...new Set<string>(list)];
}

/** The sources with one for each URL that a list names and the config does not. Throws if they are too many. */
export function withPartitions(sources: readonly Source[]): Source[] {
  const known = new Set(sources.filter(isDeclared).flatMap(({ urls }) => urls));
  const named = sources.flatMap(({ id, listed }) =>
    listed.flatMap((url) =>
      known.has(url) || !known.add(url) ? [] : [{ id: idOf(id, url), parentId: id, urls: [url] }],
    ),
  );
  requireRoomFor(named.length + sources.filter(({ kind }) => kind === 'CRL').length);
  return withChildren(sources, 'PARTITION', named);
}

/** The sources with one for each delta that a complete CRL names (RFC 5280 §5.2.6) and no other source supplies. */
export function withDeltas(sources: readonly Source[]): Source[] {
  const parents = sources.filter(({ kind }) => kind !== 'DELTA');
  const known = new Set(parents.flatMap(({ urls }) => urls));
  const supplied = new Set(
    acceptedCrlsOf(parents).flatMap((crl) => (isDelta(crl) && !crl.info.withdrawn ? crl.scopeId : [])),
  );
  const named = parents.flatMap((parent) =>
    acceptedCrlsOf([parent]).flatMap((crl) => {
      const urls = crl.info.deltaUrls.filter(isFetchable);
      const isWanted =
        !isDelta(crl) && !crl.info.withdrawn && !supplied.has(crl.scopeId) && !urls.some((url) => known.has(url));
      return isWanted && urls.length > 0 ? [{ id: idOf(parent.id, crl.scopeId), parentId: parent.id, urls }] : [];
    }),
  );
  return withChildren(sources, 'DELTA', named);
}

/** A partition or delta that is no longer named is withdrawn and goes on revoking, since anybody could shorten a list. */
function withChildren(
  sources: readonly Source[],
  kind: Source['kind'],
  named: readonly Pick<Source, 'id' | 'parentId' | 'urls'>[],
): Source[] {
  const unseen = new Map(named.map((child) => [child.id, child]));
  const kept = sources.map((source) => {
    if (source.kind !== kind) return source;
    const child = unseen.get(source.id);
    unseen.delete(source.id);
    return child ? withUrls(source, child.urls) : withdraw(source);
  });
  return [...kept, ...[...unseen.values()].map((child) => Source.create({ ...child, kind }))];
}

function withdraw(source: Source): Source {
  const crls = source.crls.map((info) => (info.withdrawn ? info : { ...info, withdrawn: true }));
  return { ...withUrls(source, []), listed: [], provisional: false, crls };
}

function withUrls(source: Source, urls: string[]): Source {
  return JSON.stringify(source.urls) === JSON.stringify(urls) ? source : { ...source, urls, validators: [] };
}

function requireRoomFor(count: number): void {
  if (count > MAX_SOURCES)
    throw new CrldError('LIMIT_EXCEEDED', `The CA would have ${count} sources, over the limit of ${MAX_SOURCES}.`);
}
