import type { ErrorKind } from '../errors/codes.js';
import { ERROR_CODES, type ErrorCode } from '../errors/codes.js';

export const Exit = { Good: 0, Bad: 1, Usage: 2, Unknown: 3 } as const;
export type ExitCode = (typeof Exit)[keyof typeof Exit];

const BY_KIND: Readonly<Record<ErrorKind, ExitCode>> = {
  refused: Exit.Bad,
  input: Exit.Usage,
  'not-found': Exit.Usage,
  unauthenticated: Exit.Usage,
  forbidden: Exit.Usage,
  unavailable: Exit.Unknown,
  exhausted: Exit.Unknown,
  deadline: Exit.Unknown,
  internal: Exit.Unknown,
};
/** These codes are of the kind "refused", but they mean bad input and not a revoked or invalid certificate. */
const BAD_INPUT: readonly ErrorCode[] = ['INVALID_CONFIG', 'STORE_FORMAT'];

export function exitCodeFor(code: ErrorCode): ExitCode {
  return BAD_INPUT.includes(code) ? Exit.Usage : BY_KIND[ERROR_CODES[code]];
}

export const EXIT_BY_STATUS = { good: Exit.Good, revoked: Exit.Bad, invalid: Exit.Bad, unknown: Exit.Unknown } as const;

/** Sets the exit code to the worst of those given: revoked or invalid first, then bad usage, then unknown. */
export function exitWith(...codes: readonly ExitCode[]): void {
  process.exitCode = [Exit.Bad, Exit.Usage, Exit.Unknown].find((code) => codes.includes(code)) ?? Exit.Good;
}
