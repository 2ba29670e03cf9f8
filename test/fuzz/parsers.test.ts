// `npm test` runs a few fixed rounds. `npm run fuzz` runs for FUZZ_SECONDS in all, from FUZZ_SEED or a random seed.
import { expect, test } from 'vitest';
import { fuzz } from './harness.js';
import { TARGETS } from './targets.js';

const { FUZZ_SEED: seed = '5280', FUZZ_SECONDS: seconds, FUZZ_ROUND: onlyRound } = process.env;
const isLong = seconds !== undefined;

function* roundsFor({ shortRounds = 1000 }) {
  const end = Date.now() + (Number(seconds) * 1000) / TARGETS.length;
  if (onlyRound) yield Number(onlyRound);
  else for (let round = 1; isLong ? Date.now() < end : round <= shortRounds; round++) yield round;
}

test.for(TARGETS.map((target) => [target.name, target]))('a result or a CrldError: %s', async ([name, target]) => {
  for (const sample of target.samples) expect(await target.read(sample)).not.toBe(false);
  const { counts, failures } = await fuzz(target, { seed, rounds: roundsFor(target), timed: isLong });
  if (isLong) console.log(`${name}, seed ${seed}: ${JSON.stringify(counts)}`);
  if (failures.length > 0) expect.fail(failures.join('\n\n'));
  // Mutants that are all refused at the first byte would test nothing.
  if (!isLong && !onlyRound) expect(counts.read).toBeGreaterThan(counts.refused / 50);
});
