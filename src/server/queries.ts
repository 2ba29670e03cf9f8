// The questions that callers ask, whatever they came over.

import type { CertificateStatus } from '../checker/certificate-check.js';
import { CrldError, fromFailure, toCrldError } from '../errors/crld-error.js';
import type { Serial } from '../pki/certificates/serial.js';
import type { CertificateInput } from '../pki/files/read.js';
import { type RevocationStatus, unknown } from '../revocation/status.js';
import { MAX_BATCH_SERIALS } from '../rpc/method.js';
import type { Engine } from './engine.js';

/** All from one version. Throws for a CA that does not exist; every other failure is an unknown answer. */
export async function checkSerials(
  { registry, metrics }: Engine,
  ca: string,
  serials: readonly Serial[],
): Promise<{ answers: RevocationStatus[]; warnings: string[] }> {
  let answers: RevocationStatus[];
  let warnings: string[] = [];
  try {
    const version = await registry.versionOf(ca);
    const checker = registry.checker(ca);
    answers = serials.map((serial) => checker.answerFrom(version, serial));
    warnings = version.coverage.partialCoverageWarnings;
  } catch (cause) {
    const error = toCrldError(cause);
    if (error.code === 'NO_SUCH_CA') throw error;
    answers = serials.map(() => unknown(error.code, error.message));
  }
  const label = registry.knows(ca) ? ca : '';
  for (const { status } of answers) metrics.countAnswer(label, status);
  return { answers, warnings };
}

/** Also throws for a serial that is ambiguous, which is the caller's to put right. */
export async function checkSerial(engine: Engine, ca: string, serial: Serial): Promise<RevocationStatus> {
  const [answer = unknown('INTERNAL', 'There was no answer.')] = (await checkSerials(engine, ca, [serial])).answers;
  if (answer.status === 'unknown' && answer.code === 'AMBIGUOUS_SERIAL') throw fromFailure(answer);
  return answer;
}

export async function checkCertificate(
  { registry, metrics }: Engine,
  certificate: CertificateInput,
): Promise<CertificateStatus> {
  const answer = await registry.checkCertificate(certificate);
  metrics.countAnswer(answer.ca ?? '', answer.status);
  return answer;
}

export function requireBatchSize({ length }: readonly unknown[]): void {
  if (length > MAX_BATCH_SERIALS) {
    throw new CrldError(
      'INVALID_ARGUMENT',
      `The batch has ${length} serials, over the limit of ${MAX_BATCH_SERIALS}. Split it.`,
    );
  }
}

export async function listCas({ registry }: Engine): Promise<string[]> {
  return [...(await registry.directory()).names].sort();
}
