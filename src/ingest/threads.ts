import { fileURLToPath } from 'node:url';
import { Piscina } from 'piscina';
import { fromFailure, toCrldError } from '../errors/crld-error.js';
import type { BuildInput, BuildOutput } from './build-shards.js';
import { buffersOf, type Outcome } from './thread-reply.js';
import type { AuthenticCrl, VerifyInput } from './verify-file.js';

/** The two steps that are too heavy for the event loop. Bytes passed in may be moved away: use those that come back. */
export interface HeavyWork {
  /** A download is about to end, so a thread can start meanwhile. */
  prepare?(): void;
  verifyFile(input: VerifyInput): AuthenticCrl[] | Promise<AuthenticCrl[]>;
  buildShards(input: BuildInput): BuildOutput | Promise<BuildOutput>;
}

/** A thread runs built code. This finds a module in dist/, from there or from src/. */
export function builtModule(path: string): string {
  return fileURLToPath(new URL(`../../dist/${path}`, import.meta.url));
}

/** The threads that whole CRLs are read on. */
export class Threads implements HeavyWork {
  private readonly pool = new Piscina({
    filename: builtModule('ingest/thread-entry.js'),
    // Two, so that one huge CRL holds up no other CA.
    maxThreads: 2,
    // A thread that exits gives its memory back at once, which its garbage collector would not.
    minThreads: 0,
    idleTimeout: 250,
    // The work makes no objects that live, and the default would keep tens of megabytes ready for them.
    resourceLimits: { maxYoungGenerationSizeMb: 3 },
    atomics: 'disabled',
    recordTiming: false,
  });

  private starting: Promise<unknown> | undefined;

  prepare(): void {
    // The task that follows reports whatever is wrong.
    if (this.pool.threads.length === 0)
      this.starting = this.run({ name: 'start' }, undefined, []).catch(() => undefined);
  }

  async verifyFile(input: VerifyInput): Promise<AuthenticCrl[]> {
    // Without this wait, the pool would start a second thread.
    await this.starting;
    return this.run({ name: 'verifyFile' }, input, [input.file]);
  }

  buildShards(input: BuildInput): Promise<BuildOutput> {
    return this.run(
      { name: 'buildShards' },
      input,
      input.crls.flatMap(({ base, delta }) => [base, delta]),
    );
  }

  /**
   * Calls a function that answers with `reply`. By default it is one of thread-entry.ts.
   * @param largePieces are moved to the thread rather than copied
   */
  async run<T>(
    task: { name: string; filename?: string },
    input: unknown,
    largePieces: (Uint8Array | undefined)[],
  ): Promise<T> {
    const outcome: Outcome<T> = await this.pool
      .run(input, { ...task, transferList: buffersOf(largePieces) })
      .catch((error) => {
        throw toCrldError(error, 'INTERNAL', 'The ingest thread failed');
      });
    if ('failure' in outcome) throw fromFailure(outcome.failure);
    return outcome.value;
  }

  close(): Promise<void> {
    return this.pool.destroy();
  }
}
