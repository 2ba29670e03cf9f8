// The long run. It needs no Datastore emulator, and the watchdog takes the place of a test's timeout.
import { randomInt } from 'node:crypto';
import { defineConfig } from 'vitest/config';

const { FUZZ_SEED = String(randomInt(2 ** 32)), FUZZ_SECONDS = '300' } = process.env;

export default defineConfig({
  test: {
    include: ['test/fuzz/parsers.test.ts'],
    env: { FUZZ_SEED, FUZZ_SECONDS, METADATA_SERVER_DETECTION: 'none' },
    testTimeout: 0,
    disableConsoleIntercept: true,
  },
});
