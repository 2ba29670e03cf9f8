import { vi } from 'vitest';
import { SECOND } from '../../src/pki/time.js';
import { Random } from './random.js';
import { outliveShortCrls, recover } from './recovery.js';
import { STEPS } from './steps.js';
import { START } from './time.js';
import { BrokenRule, World } from './world.js';

const STEPS_PER_SEED = 45;

/** Each step has a seed of its own, so that leaving one out changes the others as little as it can. */
export interface Plan {
  readonly worldSeed: number;
  readonly stepSeeds: readonly number[];
}

export interface Failure {
  readonly rule: string;
  readonly story: readonly string[];
  readonly outcome: string;
}

export function planOf(seed: number): Plan {
  const random = new Random(seed);
  const newSeed = () => random.below(2 ** 32);
  return { worldSeed: newSeed(), stepSeeds: Array.from({ length: STEPS_PER_SEED }, newSeed) };
}

export async function run({ worldSeed, stepSeeds }: Plan): Promise<Failure | undefined> {
  // crld's timers never fire, and its back-off has no jitter: the steps alone decide what happens and when.
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] });
  const jitter = vi.spyOn(Math, 'random').mockReturnValue(0.5);
  const world = new World(new Random(worldSeed));
  // A monotonic clock follows true time, whatever is done to the wall clock.
  vi.stubGlobal('performance', { now: () => world.time.now - START });
  try {
    await world.start();
    await world.check();
    for (const seed of stepSeeds) {
      const random = new Random(seed);
      world.time.now += SECOND;
      await random.pick(STEPS)(world, random);
      await world.check();
    }
    await recover(world);
    await outliveShortCrls(world);
    return undefined;
  } catch (error) {
    const { story } = world;
    if (error instanceof BrokenRule) return { rule: error.rule, story, outcome: error.message };
    return { rule: 'nothing throws', story, outcome: String(error instanceof Error ? error.stack : error) };
  } finally {
    await world.stop();
    jitter.mockRestore();
    vi.unstubAllGlobals();
    vi.useRealTimers();
  }
}

/** Leaves out steps, many at a time and then one by one, for as long as the same rule still breaks. */
export async function shorten(plan: Plan, failure: Failure): Promise<Failure> {
  let [{ stepSeeds }, shortest] = [plan, failure];
  for (const size of [16, 8, 4, 2, 1, 1]) {
    for (let end = stepSeeds.length; end > 0; end -= size) {
      const fewer = stepSeeds.filter((_, index) => index < end - size || index >= end);
      const found = await run({ ...plan, stepSeeds: fewer });
      if (found?.rule === failure.rule) [stepSeeds, shortest] = [fewer, found];
    }
  }
  return shortest;
}
