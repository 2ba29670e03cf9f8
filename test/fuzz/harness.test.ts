import { expect, test } from 'vitest';
import { CrldError } from '../../src/errors/crld-error.js';
import { integer, sequence } from '../../src/pki/der/writer.js';
import { fuzz } from './harness.js';

const samples = [sequence(integer(7), sequence(integer(8)))];

async function run(error, seed = 'a') {
  const inputs = [];
  const read = (input) => {
    inputs.push(input.toString('base64'));
    throw error;
  };
  return { inputs, ...(await fuzz({ name: 'sample', samples, read }, { seed, rounds: [3, 4, 5] })) };
}

test.each([new TypeError('Oops'), new CrldError('INTERNAL', 'Oops')])(
  '%s fails, with seed and input',
  async (error) => {
    const { inputs, failures } = await run(error);
    expect(failures).toEqual([expect.stringMatching(/Oops.*FUZZ_SEED=a FUZZ_ROUND=3 /s)]);
    expect(failures[0]).toContain(`Input in base64: ${inputs[0]}`);
  },
);

test('a refusal passes, and the seed alone decides the inputs', async () => {
  const [first, again, other] = await Promise.all([...'aab'].map((seed) => run(new CrldError('MALFORMED', ''), seed)));
  expect(first).toMatchObject({ counts: { refused: 3 }, failures: [], inputs: again.inputs });
  expect(other.inputs).not.toEqual(first.inputs);
});
