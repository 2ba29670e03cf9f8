import { CrldError } from '../../src/errors/crld-error.js';
import { growthOf } from './grow.js';
import { mutate } from './mutate.js';
import { randomFrom } from './random.js';
import { describeFailure, startWatchdog } from './watchdog.mjs';

const GROWTH_EVERY = 50;
/** Each size is eight times the last, so linear work takes 8 times as long, and quadratic work 64 times. */
const SIZES = [2 ** 13, 2 ** 16, 2 ** 19];
const MAX_SLOWDOWN = 30;
const NOTICEABLE_MS = 150;

/**
 * Gives `target.read` one input for each of `rounds`. An input depends only on the seed, the target's name and the
 * round. With `timed`, inputs grow further, and work that outgrows them is a failure.
 */
export async function fuzz(target, { seed, rounds, timed = false }) {
  const counts = { read: 0, refused: 0, grown: 0 };
  const failures = new Map();
  const watchdog = startWatchdog();
  for (const round of rounds) {
    const random = randomFrom(`${seed} ${target.name} ${round}`);
    const label = `To repeat: FUZZ_SEED=${seed} FUZZ_ROUND=${round} npm run fuzz -- -t '${target.name}$'`;
    const sample = random.pick(target.samples);
    let input = sample;
    const attempt = (bytes) => {
      input = bytes;
      watchdog.watch(label, input);
      return outcomeOf(target, input);
    };
    try {
      if (round % GROWTH_EVERY > 0) counts[await attempt(mutate(sample, random))]++;
      else {
        const inputOf = growthOf(sample, random);
        // The largest size is costly, so only some inputs reach it.
        await (timed
          ? requireLinear(inputOf, attempt, SIZES.slice(0, random.oneIn(8) ? 3 : 2))
          : attempt(inputOf(SIZES[1])));
        counts.grown++;
      }
    } catch (error) {
      // One fault is usually met many times, so only the first input for each place is kept.
      const place = error.stack?.match(/^ +at .*/m)?.[0];
      if (!failures.has(place)) failures.set(place, describeFailure(error.stack, label, input));
    }
  }
  await watchdog.stop();
  return { counts, failures: [...failures.values()] };
}

async function outcomeOf(target, input) {
  try {
    return (await target.read(input)) === false ? 'refused' : 'read';
  } catch (error) {
    if (error instanceof CrldError && error.code !== 'INTERNAL') return 'refused';
    throw error;
  }
}

async function requireLinear(inputOf, attempt, sizes) {
  const cpuMsFor = async (input) => {
    const start = process.cpuUsage();
    await attempt(input);
    return process.cpuUsage(start).user / 1000;
  };
  let previous = Infinity;
  for (const size of sizes) {
    const input = inputOf(size);
    const limit = Math.max(NOTICEABLE_MS, previous * MAX_SLOWDOWN);
    let spent = await cpuMsFor(input);
    // A garbage collection can make one reading slow.
    if (spent > limit) spent = Math.min(spent, await cpuMsFor(input));
    if (spent > limit) throw new Error(`Eight times the input took ${spent} ms of CPU, up from ${previous} ms.`);
    previous = spent;
  }
}
