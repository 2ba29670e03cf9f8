import { createRequire } from 'node:module';
import { Piscina } from 'piscina';
import type { DroppedInput, FindInput } from '../archive/crl-scans.js';
import { fromFailure, toCrldError } from '../errors/crld-error.js';
import type { CrlEntry } from '../pki/crls/entries.js';
import {
  type AuthenticCrl,
  type BuildInput,
  type BuildOutput,
  buffersOf,
  type ExamineInput,
  type Tasks,
} from './tasks.js';
import type { Outcome } from './worker.js';

/** Runs the heavy work off the event loop. */
export class Workers implements Tasks {
  private readonly pool = new Piscina({
    filename: createRequire(import.meta.url).resolve('#ingest-worker'),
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

  private waking: Promise<unknown> | undefined;

  prepare(): void {
    // The task that follows reports whatever is wrong.
    if (this.pool.threads.length === 0) this.waking = this.run('wake', undefined, []).catch(() => undefined);
  }

  async examine(input: ExamineInput): Promise<AuthenticCrl[]> {
    // Or the pool would start a second thread.
    await this.waking;
    return this.run('examine', input, [input.file]);
  }

  build(input: BuildInput): Promise<BuildOutput> {
    return this.run(
      'build',
      input,
      input.crls.flatMap(({ base, delta }) => [base, delta]),
    );
  }

  findEntry(input: FindInput): Promise<CrlEntry | undefined> {
    return this.run('findEntry', input, [input.base, input.delta]);
  }

  findDropped(input: DroppedInput): Promise<Uint8Array | undefined> {
    return this.run('findDropped', input, [input.older, input.newer]);
  }

  close(): Promise<void> {
    return this.pool.destroy();
  }

  private async run<T>(name: string, input: unknown, largePieces: (Uint8Array | undefined)[]): Promise<T> {
    const outcome: Outcome<T> = await this.pool
      .run(input, { name, transferList: buffersOf(largePieces) })
      .catch((error) => {
        throw toCrldError(error, 'INTERNAL', 'The ingest thread failed');
      });
    if ('failure' in outcome) throw fromFailure(outcome.failure);
    return outcome.value;
  }
}
