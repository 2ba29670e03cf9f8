// A shard can be 15 MB. It is taken in piece by piece, so that no copy or hash holds up the event loop.
import { createHash } from 'node:crypto';
import { pipeline } from 'node:stream';
import { constants, createInflate } from 'node:zlib';
import { CrldError } from '../errors/crld-error.js';
import type { ShardHeader } from '../gen/crld/v1/health.js';
import { Shard } from './shard.js';

const PIECE_BYTES = 512 << 10;

/** Inflates and checks a shard, given the parts of its zlib stream. The inflating runs on Node's thread pool. */
export async function expandShard(
  parts: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  header: ShardHeader,
): Promise<Shard> {
  const chunkSize = Math.min(header.size + constants.Z_MIN_CHUNK, PIECE_BYTES);
  // The callback can ignore errors, because they are also thrown to whoever reads `pieces`.
  const pieces = pipeline(parts, createInflate({ chunkSize }), () => undefined);
  try {
    return await assembleShard(pieces, header);
  } catch (error) {
    throw error instanceof CrldError ? error : damaged(header);
  }
}

/** Joins a shard's uncompressed pieces. Throws `STORE_CORRUPT` unless they match the header's size and hash. */
export async function assembleShard(pieces: AsyncIterable<Uint8Array>, header: ShardHeader): Promise<Shard> {
  const bytes = new Uint8Array(header.size);
  const hash = createHash('sha1');
  let size = 0;
  for await (const piece of pieces) {
    if (size + piece.length > bytes.length) throw damaged(header);
    bytes.set(piece, size);
    hash.update(piece);
    size += piece.length;
  }
  if (hash.digest('hex') !== header.sha1) throw damaged(header);
  return new Shard(bytes);
}

function damaged({ sha1 }: ShardHeader): CrldError {
  return new CrldError('STORE_CORRUPT', `Shard ${sha1} does not match its hash. Run "crld fetch" to repair it.`);
}
