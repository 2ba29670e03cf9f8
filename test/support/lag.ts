import { connectTo, inAWord } from './service.js';

export const wordsOf = (checker, ...serials) => serials.map((serial) => inAWord(checker.statusOf(BigInt(serial))));
export const fetchDue = (service) => service.engine.refresher.refreshIfDue('Test CA', { all: false });

/** A clock that runs, and can be stepped. */
export function steppedClock() {
  let offset = 0;
  const step = (by) => {
    offset += by;
  };
  return { now: () => Date.now() + offset, step };
}

export async function loadedChecker(target, options) {
  const checker = (await connectTo(target, options)).checker('Test CA');
  await checker.load();
  return checker;
}
