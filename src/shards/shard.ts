import { CrldError } from '../errors/crld-error.js';
import { type RevocationReason, reasonName } from '../pki/crls/reason.js';
import {
  BUCKET_BYTES,
  bucketCount,
  bucketOf,
  DETAIL_BYTES,
  directoryBytes,
  filterBitsOf,
  MAGIC,
  reasonCodeIn,
  recordBytes,
  revokedAtIn,
  signerIn,
  WORD,
  widthOf,
} from './layout.js';
import type { SerialKey } from './serial-key.js';

interface Table {
  readonly buckets: number;
  /** These two are offsets. */
  readonly directory: number;
  readonly records: number;
}

export const NOT_LISTED = -1;

/** One uncompressed shard, searched where it lies. */
export class Shard {
  private readonly view: DataView;
  /** By shape. */
  private readonly tables: (Table | undefined)[] = [];

  constructor(readonly bytes: Uint8Array) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const wordAt = (index: number) =>
      (index + 1) * WORD <= bytes.length ? this.view.getUint32(index * WORD, true) : 0;
    const tableCount = wordAt(1);
    let offset = (2 + 2 * tableCount) * WORD;
    for (let table = 0; table < tableCount && offset <= bytes.length; table++) {
      const [shape, count] = [wordAt(2 + 2 * table), wordAt(3 + 2 * table)];
      const records = offset + directoryBytes(count);
      this.tables[shape] = { buckets: bucketCount(count), directory: offset, records };
      offset = records + count * recordBytes(shape);
    }
    if (wordAt(0) !== MAGIC || offset !== bytes.length) {
      throw new CrldError('STORE_CORRUPT', 'A shard is not in the layout that this version of crld reads.');
    }
  }

  /**
   * A position for `reasonAt` and its kin, or `NOT_LISTED`. A serial has a record for each key that revoked it:
   * pass one position as `after` to get the next.
   */
  find({ shape, hash, words }: SerialKey, after = NOT_LISTED): number {
    const table = this.tables[shape];
    if (table === undefined) return NOT_LISTED;
    const { view } = this;
    const bucket = table.directory + bucketOf(hash, table.buckets) * BUCKET_BYTES;
    if ((filterBitsOf(hash) & ~view.getInt32(bucket + WORD, true)) !== 0) return NOT_LISTED;

    const width = widthOf(shape);
    const size = recordBytes(shape);
    const start = after === NOT_LISTED ? table.records + view.getInt32(bucket, true) * size : after + DETAIL_BYTES;
    const end = table.records + view.getInt32(bucket + BUCKET_BYTES, true) * size;
    for (let record = start; record < end; record += size) {
      let matched = 0;
      while (matched < width && view.getUint32(record + matched * WORD, true) === words[matched]) matched++;
      if (matched === width) return record + width * WORD;
    }
    return NOT_LISTED;
  }

  reasonAt(position: number): RevocationReason {
    return reasonName(reasonCodeIn(this.view, position));
  }

  revokedAt(position: number): number {
    return revokedAtIn(this.view, position);
  }

  signerAt(position: number): number {
    return signerIn(this.view, position);
  }
}
