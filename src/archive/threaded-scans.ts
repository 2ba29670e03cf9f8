import { builtModule, type Threads } from '../ingest/threads.js';
import type { CrlEntry } from '../pki/crls/entries.js';
import type { DroppedInput, FindInput } from './crl-scans.js';

/** The scans of crl-scans.ts, off the event loop. */
export function threadedScans(threads: Threads) {
  const filename = builtModule('archive/thread-entry.js');
  return {
    findEntry: (input: FindInput) =>
      threads.run<CrlEntry | undefined>({ filename, name: 'findEntry' }, input, [input.base, input.delta]),
    findDropped: (input: DroppedInput) =>
      threads.run<Uint8Array | undefined>({ filename, name: 'findDropped' }, input, [input.older, input.newer]),
  };
}
