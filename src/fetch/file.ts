import { type BigIntStats, constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { CrldError } from '../errors/crld-error.js';
import { summaryOf, systemCodeOf } from './failure.js';
import type { Hop, Reply } from './transport.js';

const CAUSES: Readonly<Record<string, string>> = { ENOENT: 'no such file', EACCES: 'permission denied' };

export async function requestFile({ url, validators, signal }: Hop): Promise<Reply> {
  // Without O_NONBLOCK, opening a named pipe waits for a writer.
  const file = await open(url, constants.O_RDONLY | constants.O_NONBLOCK);
  // Nothing was written, so a failure to close loses nothing.
  const close = () => file.close().catch(() => {});
  if (signal.aborted) await close();
  signal.addEventListener('abort', close);

  const stats = await file.stat({ bigint: true });
  if (!stats.isFile()) {
    throw new CrldError('FILE_ERROR', `this is ${stats.isDirectory() ? 'a folder, ' : ''}not a regular file.`);
  }
  const etag = `"${[stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].map((part) => part.toString(36)).join('-')}"`;
  if (etag === validators.etag) return { kind: 'unchanged' };
  await waitOutTimestampTick(stats, signal);
  const chunks = file.createReadStream({ autoClose: false, highWaterMark: 256 * 1024 });
  return { kind: 'content', chunks, length: Number(stats.size), validators: { etag } };
}

/** File times move in ticks. Reading only after the tick is over means that any write we miss changes them. */
async function waitOutTimestampTick({ ctimeNs, ctimeMs }: BigIntStats, signal: AbortSignal): Promise<void> {
  const tick = ctimeNs % 1_000_000_000n === 0n ? 2000 : 20;
  const age = Date.now() - Number(ctimeMs);
  if (Math.abs(age) < tick) await sleep(tick - age, undefined, { signal });
}

export function fileFailure(cause: unknown): CrldError {
  if (cause instanceof CrldError) return cause;
  const code = systemCodeOf(cause);
  return new CrldError('FILE_ERROR', code in CAUSES ? `${CAUSES[code]} (${code}).` : `${summaryOf(cause)}.`, { cause });
}
