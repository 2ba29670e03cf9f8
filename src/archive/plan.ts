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

/** Archives each CRL in the transaction that publishes it, so that no CRL can be accepted without being kept. */
export function archiveOnPublish(store: Reader): PublishHook {
  return {
    fieldsFor: (stored, sources) => ({ archiveInputs: archiveInputsOf(stored, sources) }),
    async attachmentsFor(stored, { archiveInputs, sources }, derOf) {
      const hasChanged = archiveInputs !== '' && archiveInputs !== stored.crl.archiveInputs;
      return hasChanged ? planArchiving(store, stored, sources, derOf) : undefined;
    },
  };
}

/** A hash of the CA's CRLs, which changes whenever there may be a new one to archive. Empty if the archive is off. */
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
  const archivable = [...archivableCrlsOf(sources)];
  const existing = await store.getMany(archivable.map(([id]) => archivedCrlRef(ca.name, id).key));
  const context = {
    certificates: ca.certificates,
    crlSigners: ca.crlSigners,
    entityVersion: crl.entityVersion + 1,
    seriesInForce: sequencesInForce(sources, stalePolicyOf(ca.config).defaultLifetime),
    lackedASource: unloadedSources(sources).length > 0,
  };
  const blobs = new Map<string, Uint8Array>();
  const documents: Document[] = [];
  for (const [id, info] of archivable.filter((_, index) => !existing[index])) {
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

/**
 * The sequences of the complete CRLs in force. A CRL that its source no longer publishes, as when it is removed from a
 * bundle, counts until it expires.
 */
function sequencesInForce(sources: readonly Source[], defaultLifetime: number): string[] {
  const latest = Math.max(...acceptedCrlsOf(sources).map(({ thisUpdate }) => thisUpdate));
  return crlsInForce(sources)
    .filter(({ base }) => !base.info.withdrawn || expiryOf(base, defaultLifetime) >= latest)
    .map(({ base }) => base.sequenceId);
}
