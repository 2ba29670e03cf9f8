import { move, transferableSymbol, valueSymbol } from 'piscina';
import * as scans from '../archive/crl-scans.js';
import { type Failure, toFailure } from '../errors/crld-error.js';
import * as tasks from './tasks.js';

/** Errors lose their code between threads, so they cross as data. */
export type Outcome<T> = { readonly value: T } | { readonly failure: Failure };

/** Calling it starts the thread. */
export const wake = (): unknown => reply(() => undefined);

export function examine(input: tasks.ExamineInput): unknown {
  return reply(
    () => tasks.examine(input),
    (crls) => crls.map(({ der }) => der),
  );
}

export function build(input: tasks.BuildInput): unknown {
  return reply(
    () => tasks.build(input),
    ({ changed, crls }) => [
      ...changed.map(({ compressed }) => compressed),
      ...crls.flatMap(({ base, delta }) => [base, delta]),
    ],
  );
}

export const findEntry = (input: scans.FindInput): unknown => reply(() => scans.findEntry(input));
export const findDropped = (input: scans.DroppedInput): unknown => reply(() => scans.findDropped(input));

function reply<T>(task: () => T, largePieces: (value: T) => (Uint8Array | undefined)[] = () => []): unknown {
  try {
    const value = task();
    return move({
      [valueSymbol]: { value } satisfies Outcome<T>,
      [transferableSymbol]: tasks.buffersOf(largePieces(value)),
    });
  } catch (error) {
    return { failure: toFailure(error) } satisfies Outcome<T>;
  }
}
