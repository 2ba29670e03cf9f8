// What a thread of threads.ts runs.
import * as shards from './build-shards.js';
import { reply } from './thread-reply.js';
import * as files from './verify-file.js';

export const start = (): unknown => reply(() => undefined);

export function verifyFile(input: files.VerifyInput): unknown {
  return reply(
    () => files.verifyFile(input),
    (crls) => crls.map(({ der }) => der),
  );
}

export function buildShards(input: shards.BuildInput): unknown {
  return reply(
    () => shards.buildShards(input),
    ({ changed, crls }) => [
      ...changed.map(({ compressed }) => compressed),
      ...crls.flatMap(({ base, delta }) => [base, delta]),
    ],
  );
}
