import type { CertificateStatus } from '../checker/certificate-check.js';
import { fromFailure } from '../errors/crld-error.js';
import { Answer } from '../gen/crld/v1/revocation.js';
import { ReasonCode, type RevocationReason } from '../pki/crls/reason.js';
import type { RevocationStatus } from '../revocation/status.js';

export function toAnswer(result: RevocationStatus | CertificateStatus): Answer {
  return Answer.create({ ...result, status: result.status.toUpperCase() as Uppercase<typeof result.status> });
}

/** A status that this release does not know comes out as unknown. */
export function fromAnswer(answer: Answer): CertificateStatus {
  return { ...statusOf(answer), ...(answer.subject && { subject: answer.subject }) };
}

function statusOf(answer: Answer): CertificateStatus {
  const { status, ca, stale, revocationUnchecked, reason, revokedAt } = answer;
  if (status === 'GOOD')
    return { status: 'good', ca, ...(stale && { stale }), ...(revocationUnchecked && { revocationUnchecked }) };
  if (status === 'REVOKED') {
    const known = Object.hasOwn(ReasonCode, reason) ? (reason as RevocationReason) : 'unspecified';
    return { status: 'revoked', ca, reason: known, revokedAt: revokedAt ?? new Date(0) };
  }
  const { code, message } = fromFailure(answer);
  return { status: status === 'INVALID' ? 'invalid' : 'unknown', code, message, ...(ca && { ca }) };
}
