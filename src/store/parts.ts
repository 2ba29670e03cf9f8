import { createHash } from 'node:crypto';
import { CrldError } from '../errors/crld-error.js';
import type { ShardHeader } from '../gen/crld/v1/health.js';
import { expandShard } from '../shards/expand.js';
import type { Shard } from '../shards/shard.js';
import { type DocumentStore, type Key, MAX_DOCUMENT_BYTES, type Reader } from './document-store.js';
import { caKey, shardKey } from './entities.js';

/** Where immutable content lives, in parts named `<hash>.<part>`. */
export interface PartsLocation {
  readonly parent: Key;
  readonly kind: string;
}

export const shardPartsOf = (ca: string, index: number): PartsLocation => ({
  parent: shardKey(ca, index),
  kind: 'CRLShardBody',
});
export const crlPartsOf = (ca: string): PartsLocation => ({ parent: caKey(ca), kind: 'CRLBlob' });

export const partCount = (size: number): number => Math.ceil(size / MAX_DOCUMENT_BYTES);
export const partKey = ({ parent, kind }: PartsLocation, partName: string): Key => [...parent, [kind, partName]];

export function splitIntoParts(bytes: Uint8Array): Uint8Array[] {
  return Array.from({ length: partCount(bytes.length) }, (_, part) =>
    bytes.subarray(part * MAX_DOCUMENT_BYTES, (part + 1) * MAX_DOCUMENT_BYTES),
  );
}

export async function writeParts(
  store: DocumentStore,
  location: PartsLocation,
  hash: string,
  bytes: Uint8Array,
): Promise<void> {
  for (const [part, data] of splitIntoParts(bytes).entries())
    await store.put({ key: partKey(location, `${hash}.${part}`), data });
}

export async function* readParts(
  store: Reader,
  location: PartsLocation,
  hash: string,
  count: number,
): AsyncGenerator<Uint8Array> {
  for (let part = 0; part < count; part++) {
    const [data] = await store.getMany([partKey(location, `${hash}.${part}`)]);
    if (!data) {
      throw new CrldError(
        'STORE_CORRUPT',
        `${location.kind} ${hash}.${part} is not in the store. Run "crld fetch" to repair it.`,
      );
    }
    yield data;
  }
}

export interface BlobId {
  readonly sha256: string;
  readonly size: number;
}

/** A signed CRL, in pieces. */
export function readBlob(store: Reader, ca: string, blob: BlobId): AsyncGenerator<Uint8Array> {
  return verifiedBlob(readParts(store, crlPartsOf(ca), blob.sha256, partCount(blob.size)), blob);
}

/** Passes the pieces on, but the last only if the whole has the right hash. */
export async function* verifiedBlob(
  pieces: AsyncIterable<Uint8Array>,
  { sha256, size }: BlobId,
): AsyncGenerator<Uint8Array> {
  const hash = createHash('sha256');
  let received = 0;
  for await (const piece of pieces) {
    hash.update(piece);
    received += piece.length;
    if (received < size) yield piece;
    else if (hash.digest('hex') === sha256) return yield piece;
    else break;
  }
  throw new CrldError(
    'STORE_CORRUPT',
    `The stored CRL ${sha256} does not match its hash. Run "crld fetch" to repair it.`,
  );
}

/** Into a buffer of its own, piece by piece, so that no single copy stalls the event loop. */
export async function joinPieces(pieces: AsyncIterable<Uint8Array>, size: number): Promise<Uint8Array> {
  const whole = new Uint8Array(size);
  let offset = 0;
  for await (const piece of pieces) {
    whole.set(piece, offset);
    offset += piece.length;
  }
  return whole;
}

export function readShard(store: Reader, ca: string, index: number, header: ShardHeader): Promise<Shard> {
  return expandShard(readParts(store, shardPartsOf(ca, index), header.sha1, header.parts), header);
}
