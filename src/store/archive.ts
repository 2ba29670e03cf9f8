import { ArchivedCRLEntity, ArchiveStateEntity } from '../gen/crld/store/v1/entities.js';
import type { CRLInfo, Source } from '../gen/crld/v1/version.js';
import { type HeldCrl, heldCrlsOf, revokeOnlyCrlsOf } from '../revocation/held.js';
import type { DocumentStore, Key, Reader } from './document-store.js';
import { caKey, readSlots, slot } from './entities.js';
import { type BlobId, partCount, readParts, type Shelf, verifiedBlob } from './parts.js';

const RECORD = 'ArchivedCRL';
const PENDING = 'ArchivePending';
const RECORDS_PER_READ = 64;

/** What the name of an archived CRL says, so that a listing is enough to choose which to read. */
export interface ArchiveId {
  readonly id: string;
  readonly thisUpdate: number;
  readonly series: string;
}

/** Sorts by date, and within one second by CRL number. */
export function archiveIdOf({ thisUpdate, series, info }: HeldCrl): string {
  const number = `${String(info.number.length).padStart(2, '0')}${info.number.slice(0, 64)}`;
  return [
    new Date(thisUpdate).toISOString(),
    series,
    number,
    String(info.entries).padStart(10, '0'),
    info.sha256.slice(0, 16),
  ].join('|');
}

/** Ends the series of a CRL that only revokes, so that it is never taken for the one that was in force. */
const REVOKE_ONLY = '-';

/** The CRLs of the sources, by the id that each has in the archive. */
export function archivableCrlsOf(sources: readonly Source[]): Map<string, CRLInfo> {
  return new Map<string, CRLInfo>([
    ...heldCrlsOf(sources).map((crl) => [archiveIdOf(crl), { ...crl.info, withdrawn: false }] as const),
    ...revokeOnlyCrlsOf(sources).map(
      (crl) => [archiveIdOf({ ...crl, series: crl.series + REVOKE_ONLY }), { ...crl.info, withdrawn: true }] as const,
    ),
  ]);
}

export function parseArchiveId(id: string): ArchiveId {
  const [date = '', series = ''] = id.split('|');
  return { id, thisUpdate: Date.parse(date), series };
}

export const archivedCrlSlot = (ca: string, id: string) => slot([...caKey(ca), [RECORD, id]], ArchivedCRLEntity);
export const archiveStateSlot = (ca: string) => slot([...caKey(ca), ['ArchiveState', 'state']], ArchiveStateEntity);
/** Marks an archived CRL that the archiver has yet to finish with. */
export const pendingKey = (ca: string, id: string): Key => [...caKey(ca), [PENDING, id]];
/** Apart from CRLBlob, so that the collector need not walk years of CRLs. */
export const archiveShelf = (ca: string): Shelf => ({ parent: caKey(ca), kind: 'ArchivedCRLBlob' });

/** Oldest first. */
export async function listArchive(store: DocumentStore, ca: string): Promise<ArchiveId[]> {
  return (await store.list(RECORD, caKey(ca))).map(parseArchiveId);
}

export function listPending(store: DocumentStore, ca: string): Promise<string[]> {
  return store.list(PENDING, caKey(ca));
}

/** A few at a time. One that has just been pruned is passed over. */
export async function* readArchived(
  store: Reader,
  ca: string,
  ids: readonly string[],
): AsyncGenerator<[id: string, ArchivedCRLEntity]> {
  for (let start = 0; start < ids.length; start += RECORDS_PER_READ) {
    const batch = ids.slice(start, start + RECORDS_PER_READ);
    const records = await readSlots(
      store,
      batch.map((id) => archivedCrlSlot(ca, id)),
    );
    for (const [index, id] of batch.entries()) if (records[index]) yield [id, records[index]];
  }
}

export function readArchivedBlob(store: Reader, ca: string, blob: BlobId): AsyncGenerator<Uint8Array> {
  return verifiedBlob(readParts(store, archiveShelf(ca), blob.sha256, partCount(blob.size)), blob);
}
