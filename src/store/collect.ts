import { SweepEntity } from '../gen/crld/store/v1/entities.js';
import { timeSince } from '../pki/time.js';
import { crlInfosOf } from '../revocation/stored-crls.js';
import { SHARD_COUNT } from '../shards/layout.js';
import { type CaState, readCaState } from './ca-state.js';
import type { DocumentStore, Key } from './document-store.js';
import { crlRef, readEntities, sweepRef } from './entities.js';
import { crlPartsOf, partKey, shardPartsOf } from './parts.js';

const MARK_DIGITS = 16;
const MAX_MARKS = 20_000;
/** Few enough that one transaction is quick, even when each part is a megabyte. */
const PARTS_PER_TRANSACTION = 16;

interface Part {
  readonly key: Key;
  readonly mark: string;
}

/**
 * Deletes the shard bodies and CRL blobs that were unused one `grace` ago and still are, and returns how many parts
 * that was. The grace only spares slow readers a retry. Safety rests on the transactions: a deletion commits only if
 * no version was published since the look, and a publish only if nothing was deleted since its writes began.
 */
export async function collect(store: DocumentStore, name: string, now: number, grace: number): Promise<number> {
  const [sweep = SweepEntity.create()] = await readEntities(store, [sweepRef(name)]);
  if (timeSince(sweep.markedAt, now) < grace) return 0;
  const state = await store.transaction((snapshot) => readCaState(snapshot, name), { readOnly: true });
  if (!state) return 0;

  const unused = await unusedParts(store, state);
  const marked = new Set(sweep.marked);
  const doomed = unused.filter(({ mark }) => marked.has(mark));
  for (let start = 0; start < doomed.length; start += PARTS_PER_TRANSACTION) {
    if (!(await deleteIfUnchanged(store, state, doomed.slice(start, start + PARTS_PER_TRANSACTION)))) return start;
  }

  const survivors = new Set(unused.map(({ mark }) => mark).filter((mark) => !marked.has(mark)));
  await store.transaction(async (transaction) => {
    const [current = sweep] = await readEntities(transaction, [sweepRef(name)]);
    transaction.put(sweepRef(name).holding({ ...current, markedAt: now, marked: [...survivors].slice(0, MAX_MARKS) }));
  });
  return doomed.length;
}

async function unusedParts(store: DocumentStore, { ca, crl, shards }: CaState): Promise<Part[]> {
  const heldCrls = crlInfosOf(crl.sources).map(({ sha256 }) => sha256);
  const locations = [
    { location: crlPartsOf(ca.name), used: new Set(heldCrls) },
    ...Array.from({ length: SHARD_COUNT }, (_, index) => ({
      location: shardPartsOf(ca.name, index),
      used: new Set([shards[index]?.sha1]),
    })),
  ];
  const unused: Part[] = [];
  for (const { location, used } of locations) {
    for (const partName of await store.list(location.kind, location.parent)) {
      const [hash = ''] = partName.split('.');
      if (!used.has(hash)) unused.push({ key: partKey(location, partName), mark: hash.slice(0, MARK_DIGITS) });
    }
  }
  return unused;
}

function deleteIfUnchanged(store: DocumentStore, { ca, crl }: CaState, parts: readonly Part[]): Promise<boolean> {
  return store.transaction(async (transaction) => {
    const [current, sweep = SweepEntity.create()] = await readEntities(transaction, [
      crlRef(ca.name),
      sweepRef(ca.name),
    ]);
    if (current?.entityVersion !== crl.entityVersion) return false;
    transaction.put(sweepRef(ca.name).holding({ ...sweep, deletions: sweep.deletions + 1 }));
    for (const { key } of parts) transaction.delete(key);
    return true;
  });
}
