import { setMaxListeners } from 'node:events';
import { startCountdown } from './countdown.js';

export interface Watch {
  /** Aborted when the work ends, however it ends. */
  readonly signal: AbortSignal;
  /** Starts the time limit afresh. */
  readonly restart: () => void;
}

export interface WatchOptions {
  readonly limit: number;
  readonly timeoutError: () => Error;
  readonly parents: readonly (AbortSignal | undefined)[];
}

/** Runs `work`, and rejects as soon as time is up or a parent aborts, even if the work cannot be interrupted. */
export async function watched<T>(options: WatchOptions, work: (watch: Watch) => Promise<T>): Promise<T> {
  const parents = options.parents.filter((parent) => parent !== undefined);
  for (const parent of parents) parent.throwIfAborted();

  const controller = new AbortController();
  const { signal } = controller;
  const stopped = new Promise<never>((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
  const countdown = startCountdown(options.limit, () => controller.abort(options.timeoutError()));
  // Each hop of an attempt listens to this signal, and any number of downloads to a parent.
  setMaxListeners(0, signal, ...parents);
  for (const parent of parents) parent.addEventListener('abort', () => controller.abort(parent.reason), { signal });
  try {
    return await Promise.race([stopped, work({ signal, restart: countdown.restart })]);
  } finally {
    countdown.stop();
    controller.abort();
  }
}
