import type { CertificateStatus } from '../../../checker/certificate-check.js';
import type { Certificate } from '../../../pki/certificates/certificate.js';

export interface SerialAnswer {
  readonly answer: CertificateStatus;
  /** Why "good" may say too much for a serial alone. */
  readonly warnings: readonly string[];
}

/** Who answers `crld check`: a server, or CRLs given on the command line. */
export interface Judge {
  certificate(certificate: Certificate): Promise<CertificateStatus>;
  serial(serial: bigint): Promise<SerialAnswer>;
}
