// A seeded simulation of the world around crld. steps.ts has what can happen, and model.ts what crld may answer.
//   SIMULATION_SEEDS=1000 runs the first 1,000 seeds.
//   SIMULATION_SEED=17,42 runs those seeds, and cuts a failure down to the steps that it needs.
import { expect, test, vi } from 'vitest';
import { MINUTE } from '../../src/pki/time.js';
import { type Failure, planOf, run, shorten } from './run.js';

// Each engine would leave observers of the process behind, and a long run starts thousands of engines.
vi.mock('prom-client', async (original) => ({ ...(await original<object>()), collectDefaultMetrics: () => undefined }));

// Fake timers do not reach this module. Its background sleeps must not end by real time either.
vi.mock('node:timers/promises', async (original) => {
  const timers = await original<typeof import('node:timers/promises')>();
  const sleep: typeof timers.setTimeout = (delay, value, options) =>
    options?.ref === false ? new Promise(() => undefined) : timers.setTimeout(delay, value, options);
  return { ...timers, setTimeout: sleep };
});

const { SIMULATION_SEED: picked, SIMULATION_SEEDS: count = '15' } = process.env;
const seeds = picked?.split(',').map(Number) ?? Array.from({ length: Number(count) }, (_, index) => index + 1);
if (seeds.length === 0 || !seeds.every(Number.isInteger))
  throw new Error('SIMULATION_SEEDS is a count such as 1000, and SIMULATION_SEED a list such as 17,42.');

test.for(seeds)('seed %i keeps every rule', { timeout: 5 * MINUTE }, async (seed) => {
  const plan = planOf(seed);
  const failure = await run(plan);
  if (failure) expect.fail(describeFailure(seed, picked ? await shorten(plan, failure) : failure));
});

function describeFailure(seed: number, { rule, story, outcome }: Failure): string {
  return [
    `Seed ${seed} breaks the rule that ${rule}.`,
    ...story.map((sentence, index) => `${String(index + 1).padStart(4)}. ${sentence}`),
    `Then ${outcome}`,
    ...(picked ? [] : [`Run it with SIMULATION_SEED=${seed} for the shortest story.`]),
  ].join('\n');
}
