import { MAGIC, SHARD_COUNT, shardOf, WORD } from './layout.js';
import type { SerialKey } from './serial-key.js';
import { TableBuilder, Workspace } from './table-builder.js';

export interface BuiltShard {
  readonly bytes: Uint8Array;
  readonly entries: number;
}

/** Turns revocations, in any order and with any repeats, into the 16 shards. */
export class ShardBuilder {
  /** Indexed by shard, and then by the shape of the serial (see layout.ts). */
  private readonly tables = Array.from({ length: SHARD_COUNT }, (): (TableBuilder | undefined)[] => []);

  add(key: SerialKey, revokedAt: number, reasonCode: number, signer: number): void {
    const tables = this.tables[shardOf(key.hash)] ?? [];
    let table = tables[key.shape];
    if (table === undefined) {
      table = new TableBuilder(key.shape);
      tables[key.shape] = table;
    }
    table.add(key, revokedAt, reasonCode, signer);
  }

  /**
   * Yields the shards in order. Each shard's records are released as it is built, so the data is never in memory twice.
   * All the shards share one buffer: use or copy `bytes` before asking for the next shard.
   */
  *finish(): Generator<BuiltShard> {
    const workspace = new Workspace();
    for (const builders of this.tables) {
      const tables = builders.splice(0).flatMap((builder) => builder?.sort(workspace) ?? []);
      const header = [MAGIC, tables.length, ...tables.flatMap(({ shape, count }) => [shape, count])];
      let offset = header.length * WORD;
      const byteLength = tables.reduce((sum, table) => sum + table.byteLength, offset);
      const bytes = new Uint8Array(workspace.get('shard', byteLength), 0, byteLength).fill(0);
      const view = new DataView(bytes.buffer);
      for (const [index, word] of header.entries()) view.setUint32(index * WORD, word, true);
      for (const table of tables) {
        table.writeTo(new DataView(bytes.buffer, offset));
        offset += table.byteLength;
      }
      yield { bytes, entries: tables.reduce((sum, table) => sum + table.count, 0) };
    }
  }
}
