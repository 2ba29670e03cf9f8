import { CrldError, type Failure, toFailure } from '../errors/crld-error.js';

/** The most work that one validation may do, the paths of CRL signers included. */
export interface WorkBudget {
  /** Candidate issuers tried. */
  readonly steps: number;
  /** Distinct signatures verified. */
  readonly signatures: number;
  /** Cheap checks, such as a name against a constraint, a policy, or a certificate against a CRL or OCSP answer. */
  readonly comparisons: number;
  readonly downloads: number;
}

export const DEFAULT_BUDGET: WorkBudget = { steps: 10_000, signatures: 256, comparisons: 250_000, downloads: 32 };

/** Counts the work of one validation, so that crafted certificates cannot keep it busy for ever. */
export class Budget {
  readonly #spent = { steps: 0, signatures: 0, comparisons: 0, downloads: 0 };

  constructor(private readonly limits: Partial<WorkBudget> = {}) {}

  spend(kind: keyof WorkBudget, amount = 1): void {
    this.#spent[kind] += amount;
    const limit = this.limits[kind] ?? DEFAULT_BUDGET[kind];
    if (this.#spent[kind] <= limit) return;
    throw new CrldError(
      'BUDGET_EXCEEDED',
      `The validation used up its work budget of ${limit} ${kind}. Pass fewer certificates and CRLs, or raise budget.${kind}.`,
    );
  }
}

/**
 * Turns the error of one candidate into a failure, so that the caller can try the next candidate. A bug or a spent
 * budget is thrown again, which ends the whole search.
 */
export function recoverableFailure(error: unknown): Failure {
  if (!(error instanceof CrldError) || error.code === 'BUDGET_EXCEEDED') throw error;
  return toFailure(error);
}
