// Checks of the options that JavaScript callers pass, which no compiler has seen.
import { CrldError } from './crld-error.js';

/** Throws unless a value is right. `name` is the option's, for the message. */
export type Check = (value: unknown, name: string) => void;

export function must(be: string, holds: (value: unknown) => boolean): Check {
  return (value, name) => {
    if (!holds(value)) throw new CrldError('INVALID_ARGUMENT', `${name} must be ${be}.`);
  };
}

export function oneOf(choices: readonly unknown[]): Check {
  return must(`one of ${choices.join(', ')}`, (value) => choices.includes(value));
}

export function listOf(check: Check): Check {
  return (value, name) => {
    must('an array', Array.isArray)(value, name);
    for (const item of value as unknown[]) check(item, `Each of ${name}`);
  };
}

/** Unknown fields are refused: a misspelt `hostname` would otherwise turn a check off. */
export function fields(checks: Readonly<Record<string, Check>>): Check {
  return (value, name) => {
    must('an object', () => typeof value === 'object' && value !== null)(value, name);
    for (const [key, field] of Object.entries(value as object)) {
      if (!Object.hasOwn(checks, key)) {
        const known = Object.keys(checks).join(', ');
        throw new CrldError('INVALID_ARGUMENT', `${name} has no field ${JSON.stringify(key)}. It takes ${known}.`);
      }
      if (field !== undefined) checks[key]?.(field, `${name}.${key}`);
    }
  };
}

export const isAmount = must('a number, zero or more', (value) => typeof value === 'number' && value >= 0);
export const isText = must('text that is not empty', (value) => typeof value === 'string' && value !== '');
/** For what its own reader checks. */
export const isInput: Check = () => {};
export const isFlag = oneOf([true, false]);
