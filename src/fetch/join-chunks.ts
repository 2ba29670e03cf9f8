/// <reference lib="es2024.arraybuffer" />
import { setImmediate as nextTurn } from 'node:timers/promises';

/** Bytes moved in one turn of the event loop. */
const STEP = 2 * 2 ** 20;

/**
 * Joins chunks, of at most `maxBytes` in all, into an array that owns its buffer. It needs memory for only one copy.
 *
 * The chunks go into a resizable buffer first. Such a buffer takes memory only as it grows, so the length that an
 * origin declares need not be trusted. It returns memory as soon as it shrinks, so a failed download is freed without
 * waiting for the garbage collector. The result is then moved to an ordinary buffer, which is faster to read and which
 * every API accepts.
 */
export async function joinChunks(chunks: AsyncIterable<Uint8Array>, maxBytes: number): Promise<Uint8Array> {
  const staging = new ArrayBuffer(0, { maxByteLength: maxBytes });
  let size = 0;
  try {
    for await (const chunk of chunks) {
      const end = size + chunk.length;
      if (end > staging.byteLength) staging.resize(Math.min(end + Math.min(end, STEP), maxBytes));
      new Uint8Array(staging).set(chunk, size);
      size = end;
    }
    const bytes = new Uint8Array(size);
    staging.resize(size);
    await drain(staging, bytes);
    return bytes;
  } finally {
    await drain(staging);
  }
}

/** Shrinks `staging` to nothing, from its end and in steps. With a `target`, each step is copied there first. */
async function drain(staging: ArrayBuffer, target?: Uint8Array): Promise<void> {
  while (staging.byteLength > 0) {
    const start = Math.max(staging.byteLength - STEP, 0);
    target?.set(new Uint8Array(staging, start), start);
    staging.resize(start);
    if (start > 0) await nextTurn();
  }
}
