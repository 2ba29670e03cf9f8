import { ArchivedCRLEntity, ArchiveStateEntity, type CAEntity } from '../gen/crld/store/v1/entities.js';
import type { CAHealth } from '../gen/crld/v1/health.js';
import type { CRLInfo, Source } from '../gen/crld/v1/version.js';
import { acceptedCrlsOf, revokeOnlyCrlsOf, type StoredCrl } from '../revocation/stored-crls.js';
import type { DocumentStore, Key, Reader } from '../store/document-store.js';
import { caKey, entityRef, readEntities } from '../store/entities.js';
import { type BlobId, type PartsLocation, partCount, readParts, verifiedBlob } from '../store/parts.js';

const RECORD = 'ArchivedCRL';
const PENDING = 'ArchivePending';
const RECORDS_PER_READ = 64;

/** The facts in an archived CRL's id. With them, a listing of ids is enough to choose which records to read. */
export interface ArchiveId {
  readonly id: string;
  readonly thisUpdate: number;
  readonly sequenceId: string;
}

/** Builds an id that sorts by date, and for one date and sequence by CRL number. */
export function archiveIdOf({ thisUpdate, sequenceId, info }: StoredCrl): string {
  const number = `${String(info.number.length).padStart(2, '0')}${info.number.slice(0, 64)}`;
  return [
    new Date(thisUpdate).toISOString(),
    sequenceId,
    number,
    String(info.entries).padStart(10, '0'),
    info.sha256.slice(0, 16),
  ].join('|');
}

/** Appended to the sequence id of a CRL that only revokes, so that it is never taken for the one in force. */
const REVOKE_ONLY = '-';

/** The CRLs of the sources, by the id that each has in the archive. */
export function archivableCrlsOf(sources: readonly Source[]): Map<string, CRLInfo> {
  return new Map<string, CRLInfo>([
    ...acceptedCrlsOf(sources).map((crl) => [archiveIdOf(crl), { ...crl.info, withdrawn: false }] as const),
    ...revokeOnlyCrlsOf(sources).map(
      (crl) =>
        [archiveIdOf({ ...crl, sequenceId: crl.sequenceId + REVOKE_ONLY }), { ...crl.info, withdrawn: true }] as const,
    ),
  ]);
}

export function parseArchiveId(id: string): ArchiveId {
  const [date = '', sequenceId = ''] = id.split('|');
  return { id, thisUpdate: Date.parse(date), sequenceId };
}

export const archivedCrlRef = (ca: string, id: string) => entityRef([...caKey(ca), [RECORD, id]], ArchivedCRLEntity);
export const archiveStateRef = (ca: string) => entityRef([...caKey(ca), ['ArchiveState', 'state']], ArchiveStateEntity);
/** Marks an archived CRL that the archiver has yet to finish with. */
export const pendingKey = (ca: string, id: string): Key => [...caKey(ca), [PENDING, id]];
/** Archived CRLs have a kind apart from CRLBlob, so that the garbage collector need not walk years of them. */
export const archivedCrlPartsOf = (ca: string): PartsLocation => ({ parent: caKey(ca), kind: 'ArchivedCRLBlob' });

/** The archive's part of a CA's status. Undefined if the CA has no `archive_retention`. */
export async function archiveHealthOf(
  store: Reader,
  { name, config }: CAEntity,
): Promise<Partial<CAHealth> | undefined> {
  if (!config?.archiveRetention) return undefined;
  const [state] = await readEntities(store, [archiveStateRef(name)]);
  return { archive: state?.health ?? { crls: 0, unstamped: 0, lastError: undefined } };
}

/** Lists the CA's archived CRLs, oldest first. */
export async function listArchive(store: DocumentStore, ca: string): Promise<ArchiveId[]> {
  return (await store.list(RECORD, caKey(ca))).map(parseArchiveId);
}

export function listPending(store: DocumentStore, ca: string): Promise<string[]> {
  return store.list(PENDING, caKey(ca));
}

/** Reads the records in batches. A record that has been pruned since the listing is skipped. */
export async function* readArchived(
  store: Reader,
  ca: string,
  ids: readonly string[],
): AsyncGenerator<[id: string, ArchivedCRLEntity]> {
  for (let start = 0; start < ids.length; start += RECORDS_PER_READ) {
    const batch = ids.slice(start, start + RECORDS_PER_READ);
    const records = await readEntities(
      store,
      batch.map((id) => archivedCrlRef(ca, id)),
    );
    for (const [index, id] of batch.entries()) if (records[index]) yield [id, records[index]];
  }
}

export function readArchivedBlob(store: Reader, ca: string, blob: BlobId): AsyncGenerator<Uint8Array> {
  return verifiedBlob(readParts(store, archivedCrlPartsOf(ca), blob.sha256, partCount(blob.size)), blob);
}
