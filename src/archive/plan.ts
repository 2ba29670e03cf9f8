import { redactUrl } from '../fetch/url.js';
import { ArchivedCRLEntity } from '../gen/crld/store/v1/entities.js';
import type { CRLInfo, Source } from '../gen/crld/v1/version.js';
import type { PublishHook } from '../ingest/next-version.js';
import { sha256Hex } from '../pki/bytes.js';
import { expiryOf } from '../revocation/freshness.js';
import { stalePolicyOf } from '../revocation/stale-policy.js';
import {
  acceptedCrlsOf,
  crlInfosOf,
  crlsInForce,
  revokeOnlyCrlsOf,
  unloadedSources,
} from '../revocation/stored-crls.js';
import type { CaState } from '../store/ca-state.js';
import type { Document, Reader } from '../store/document-store.js';
import type { Attachments } from '../store/publish.js';
import { archivableCrlsOf, archivedCrlPartsOf, archivedCrlRef, pendingKey } from './entities.js';

/** Has every CRL go into the archive with the version that brings it, so that none can be accepted and not kept. */
export function archiveOnPublish(store: Reader): PublishHook {
  return {
    fieldsFor: (stored, sources) => ({ archiveInputs: archiveInputsOf(stored, sources) }),
    async attachmentsFor(stored, { archiveInputs, sources }, derOf) {
      const hasNews = archiveInputs !== '' && archiveInputs !== stored.crl.archiveInputs;
      return hasNews ? planArchiving(store, stored, sources, derOf) : undefined;
    },
  };
}

/** Changes whenever there may be something new to archive. Empty while the archive is off. */
function archiveInputsOf({ ca }: CaState, sources: readonly Source[]): string {
  const hashes = crlInfosOf(sources).map(({ sha256 }) => sha256);
  const revokeOnly = revokeOnlyCrlsOf(sources).map(({ info }) => `-${info.sha256}`);
  return ca.config?.archiveRetention ? sha256Hex([...hashes, ...revokeOnly].sort().join()) : '';
}

/** The CRLs that the archive lacks, and their records. */
async function planArchiving(
  store: Reader,
  { ca, crl }: CaState,
  sources: readonly Source[],
  derOf: (info: CRLInfo) => Promise<Uint8Array>,
): Promise<Attachments> {
  const held = [...archivableCrlsOf(sources)];
  const existing = await store.getMany(held.map(([id]) => archivedCrlRef(ca.name, id).key));
  const context = {
    certificates: ca.certificates,
    crlSigners: ca.crlSigners,
    entityVersion: crl.entityVersion + 1,
    seriesInForce: seriesInForce(sources, stalePolicyOf(ca.config).defaultLifetime),
    lackedASource: unloadedSources(sources).length > 0,
  };
  const blobs = new Map<string, Uint8Array>();
  const documents: Document[] = [];
  for (const [id, info] of held.filter((_, index) => !existing[index])) {
    blobs.set(info.sha256, await derOf(info));
    const record = ArchivedCRLEntity.create({
      ...context,
      crl: { ...info, deltaUrls: info.deltaUrls.map(redactUrl), warnings: [] },
    });
    documents.push(archivedCrlRef(ca.name, id).holding(record), {
      key: pendingKey(ca.name, id),
      data: Uint8Array.of(1),
    });
  }
  return { blobs, blobLocation: archivedCrlPartsOf(ca.name), documents };
}

/** A CRL that was cut out of a bundle or a list is still the CA's word for as long as it is current. */
function seriesInForce(sources: readonly Source[], defaultLifetime: number): string[] {
  const latest = Math.max(...acceptedCrlsOf(sources).map(({ thisUpdate }) => thisUpdate));
  return crlsInForce(sources)
    .filter(({ base }) => !base.info.withdrawn || expiryOf(base, defaultLifetime) >= latest)
    .map(({ base }) => base.sequenceId);
}
