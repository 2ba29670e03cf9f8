import { type ErrorCode, isErrorCode } from './codes.js';

/** The one error type. Branch on `code`, which is stable; `message` is for people. */
export class CrldError extends Error {
  override readonly name = 'CrldError';
  /** How many milliseconds an origin asked crld to wait before trying again, in its Retry-After header. */
  readonly retryAfter: number | undefined;

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: { cause?: unknown; retryAfter?: number },
  ) {
    super(message, options);
    this.retryAfter = options?.retryAfter;
  }
}

/** An error as plain data, for results, the store and other threads. */
export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Leaves a `CrldError` as it is, and gives anything else the `fallback` code. */
export function toCrldError(error: unknown, fallback: ErrorCode = 'INTERNAL', context?: string): CrldError {
  if (error instanceof CrldError) return error;
  return new CrldError(fallback, context ? `${context}: ${messageOf(error)}` : messageOf(error), { cause: error });
}

export function toFailure(error: unknown): Failure {
  const { code, message } = toCrldError(error);
  return { code, message };
}

/** Turns a stored or received failure back into an error. A code that only a later release knows becomes `INTERNAL`. */
export function fromFailure({ code, message }: { code: string; message: string }): CrldError {
  return new CrldError(isErrorCode(code) ? code : 'INTERNAL', message);
}

/** Copies an error, and puts `context` before its message: the file, URL or CA that the error is about. */
export function inContext(context: string, error: unknown): CrldError {
  const { code, message, retryAfter } = toCrldError(error);
  return new CrldError(code, `${context}: ${message}`, { cause: error, retryAfter });
}
