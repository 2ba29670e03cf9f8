import type { CertificateStatus } from '../../../checker/certificate-check.js';
import type { Certificate } from '../../../pki/certificates/certificate.js';

export interface SerialAnswer {
  readonly answer: CertificateStatus;
  /** Reasons to doubt a good answer for a serial alone, such as CRLs that cover only a part of the CA. */
  readonly warnings: readonly string[];
}

/** Answers the questions of `crld check`, either from a server or from the CRLs given on the command line. */
export interface Answerer {
  certificate(certificate: Certificate): Promise<CertificateStatus>;
  serial(serial: bigint): Promise<SerialAnswer>;
}
