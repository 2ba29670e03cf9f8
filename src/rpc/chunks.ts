import type { Chunk } from '../gen/crld/v1/replication.js';

/** Yields the bytes of a shard or CRL that a streaming RPC sends in chunks. */
export async function* dataOf(chunks: AsyncIterable<Chunk>): AsyncGenerator<Uint8Array> {
  for await (const { data } of chunks) yield data;
}
