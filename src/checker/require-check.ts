import { unknown } from '../revocation/status.js';
import type { CertificateStatus } from './certificate-check.js';

/** Turns "good, but revocation was not checked" into unknown, for callers that can only let a client in or refuse it. */
export function requireRevocationCheck(answer: CertificateStatus): CertificateStatus {
  if (answer.status !== 'good' || !answer.revocationUnchecked) return answer;
  const { ca } = answer;
  return { ...unknown('NO_CRL_SOURCE', `"${ca}" has no CRL source, so its clients cannot be checked.`), ca };
}
