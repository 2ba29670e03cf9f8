import { ReasonCode } from '../pki/crls/reason.js';
import { sortByHash } from './hash-sort.js';
import {
  BUCKET_BYTES,
  bucketCount,
  bucketOf,
  DETAIL_BYTES,
  directoryBytes,
  filterBitsOf,
  reasonCodeIn,
  recordBytes,
  revokedAtIn,
  signerIn,
  WORD,
  widthOf,
  writeDetails,
} from './layout.js';
import type { SerialKey } from './serial-key.js';

const FIRST_CHUNK_RECORDS = 16;
const LARGEST_CHUNK_RECORDS = 2048;

/** A table's records in the order they came, each with its hash. */
interface Records {
  readonly view: DataView;
  readonly hashes: Int32Array;
}

/** The records of one table, sorted and without repeats. */
export interface SortedTable {
  readonly shape: number;
  readonly count: number;
  /** Of the directory and the records together. */
  readonly byteLength: number;
  writeTo(view: DataView): void;
}

/** Memory that each shard uses in its turn. Fresh pages for all 16 would cost as much time as sorting them. */
export class Workspace {
  private readonly buffers = new Map<string, ArrayBuffer>();

  /** At least `byteLength` bytes, holding whatever the last user of this name left. */
  get(name: string, byteLength: number): ArrayBuffer {
    const held = this.buffers.get(name);
    if (held && held.byteLength >= byteLength) return held;
    // Shards differ in size by a few percent.
    const buffer = new ArrayBuffer(Math.ceil(byteLength * 1.05));
    this.buffers.set(name, buffer);
    return buffer;
  }
}

/**
 * Collects the records of one shape in one shard. Splitting by shard first keeps the sort, and the random-order
 * gather after it, within a sixteenth of the data, which fits the processor's cache.
 */
export class TableBuilder {
  private readonly size: number;
  private readonly fullChunks: Records[] = [];
  private chunk: Records;
  private used = 0;

  constructor(private readonly shape: number) {
    this.size = recordBytes(shape);
    this.chunk = this.newChunk(FIRST_CHUNK_RECORDS);
  }

  add({ words, hash }: SerialKey, revokedAt: number, reasonCode: number, signer: number): void {
    if (this.used === this.chunk.hashes.length) {
      this.fullChunks.push(this.chunk);
      this.chunk = this.newChunk(Math.min(2 * this.used, LARGEST_CHUNK_RECORDS));
      this.used = 0;
    }
    const { view, hashes } = this.chunk;
    const [at, width] = [this.used * this.size, widthOf(this.shape)];
    for (let word = 0; word < width; word++) view.setUint32(at + word * WORD, words[word] ?? 0, true);
    writeDetails(view, at + width * WORD, revokedAt, reasonCode, signer);
    hashes[this.used++] = hash;
  }

  /** The order depends on the records alone, so equal sets give equal bytes. The result lives in `workspace`. */
  sort(workspace: Workspace): SortedTable {
    const { shape, size } = this;
    const borrow = (use: string, byteLength: number) => workspace.get(`${use} ${shape}`, byteLength);
    const records = this.joinChunks(borrow);
    const { view, hashes } = records;
    const details = size - DETAIL_BYTES;
    const byIdentity = (a: number, b: number) =>
      ((hashes[a] ?? 0) >>> 4) - ((hashes[b] ?? 0) >>> 4) || compareIdentity(view, a * size, b * size, details);
    const inFull = (a: number, b: number) =>
      byIdentity(a, b) || comparePreference(view, a * size + details, b * size + details);

    const order = sortByHash(hashes, inFull, borrow('order', 2 * hashes.byteLength + WORD));
    const count = dropRepeats(order, byIdentity);
    return {
      shape,
      count,
      byteLength: directoryBytes(count) + count * size,
      writeTo(target) {
        writeDirectory(target, hashes, order.subarray(0, count));
        gatherRecords(target, directoryBytes(count), view, order.subarray(0, count), size);
      },
    };
  }

  private newChunk(capacity: number): Records {
    const buffer = new ArrayBuffer(capacity * (WORD + this.size));
    return { hashes: new Int32Array(buffer, 0, capacity), view: new DataView(buffer, capacity * WORD) };
  }

  private joinChunks(borrow: Workspace['get']): Records {
    const count = this.fullChunks.reduce((sum, { hashes }) => sum + hashes.length, this.used);
    const hashes = new Int32Array(borrow('hashes', count * WORD), 0, count);
    const bytes = new Uint8Array(borrow('records', count * this.size));
    let index = 0;
    for (const chunk of [...this.fullChunks, this.chunk]) {
      const length = Math.min(chunk.hashes.length, count - index);
      hashes.set(chunk.hashes.subarray(0, length), index);
      bytes.set(new Uint8Array(chunk.view.buffer, chunk.view.byteOffset, length * this.size), index * this.size);
      index += length;
    }
    return { hashes, view: new DataView(bytes.buffer) };
  }
}

/** Zero for the same serial revoked under the same key. */
function compareIdentity(view: DataView, a: number, b: number, serialBytes: number): number {
  for (let at = 0; at < serialBytes; at += WORD) {
    const difference = view.getUint32(a + at, true) - view.getUint32(b + at, true);
    if (difference !== 0) return difference;
  }
  return signerIn(view, a + serialBytes) - signerIn(view, b + serialBytes);
}

/** Of a serial listed twice, a final revocation says more than a hold, and an earlier one more than a later. */
function comparePreference(view: DataView, a: number, b: number): number {
  const [reasonA, reasonB] = [reasonCodeIn(view, a), reasonCodeIn(view, b)];
  const holds = Number(reasonA === ReasonCode.certificateHold) - Number(reasonB === ReasonCode.certificateHold);
  return holds || revokedAtIn(view, a) - revokedAtIn(view, b) || reasonB - reasonA;
}

/** Keeps the first of each run of equals, at the front, and returns how many that is. */
function dropRepeats(order: Int32Array, compare: (a: number, b: number) => number): number {
  let count = Math.min(order.length, 1);
  for (let rank = 1; rank < order.length; rank++) {
    const index = order[rank] ?? 0;
    if (compare(order[count - 1] ?? 0, index) !== 0) order[count++] = index;
  }
  return count;
}

function writeDirectory(target: DataView, hashes: Int32Array, order: Int32Array): void {
  const buckets = bucketCount(order.length);
  let started = 0;
  for (let rank = 0; rank < order.length; rank++) {
    const hash = hashes[order[rank] ?? 0] ?? 0;
    const bucket = bucketOf(hash, buckets);
    for (; started <= bucket; started++) target.setInt32(started * BUCKET_BYTES, rank, true);
    const filter = bucket * BUCKET_BYTES + WORD;
    target.setInt32(filter, target.getInt32(filter, true) | filterBitsOf(hash), true);
  }
  for (; started <= buckets; started++) target.setInt32(started * BUCKET_BYTES, order.length, true);
}

/** A record is whole words and then half of one. */
function gatherRecords(target: DataView, start: number, records: DataView, order: Int32Array, size: number): void {
  const half = size - 2;
  for (let rank = 0, to = start; rank < order.length; rank++, to += size) {
    const from = (order[rank] ?? 0) * size;
    for (let at = 0; at < half; at += WORD) target.setInt32(to + at, records.getInt32(from + at, true), true);
    target.setUint16(to + half, records.getUint16(from + half, true), true);
  }
}
