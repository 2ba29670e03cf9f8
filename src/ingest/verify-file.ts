// The verify step of a refresh: a download in, the CA's verified CRLs out. It does no I/O, so that it can run on a thread.
import { CrldError, type Failure } from '../errors/crld-error.js';
import type { CRLInfo } from '../gen/crld/v1/version.js';
import { withOwnBuffer } from '../pki/bytes.js';
import { parseCertificate } from '../pki/certificates/certificate.js';
import { readCrlsAndFaults } from '../pki/files/read.js';
import { authenticateFile } from '../revocation/authenticate.js';

/** Certificates are DER. */
export interface VerifyInput {
  readonly file: Uint8Array;
  readonly certificates: readonly Uint8Array[];
  readonly crlSigners: readonly Uint8Array[];
}

/** Only `verifyFile` makes these, so nothing unverified can reach the store. */
export interface AuthenticCrl {
  readonly info: CRLInfo;
  readonly der: Uint8Array;
  /** Why it may revoke, but not show a certificate to be good. */
  readonly defect?: Failure;
}

/** Unpacks a download, verifies the CA's CRLs in it, and reads them through. */
export function verifyFile({ file, certificates, crlSigners }: VerifyInput): AuthenticCrl[] {
  const [first, ...others] = certificates.map(parseCertificate);
  if (!first) throw new CrldError('STORE_CORRUPT', 'The CA has no certificate. Run "crld import".');
  const { crls, faults } = readCrlsAndFaults(file);
  const verified = authenticateFile(
    crls,
    { certificates: [first, ...others], crlSigners: crlSigners.map(parseCertificate) },
    faults,
  );
  return verified.map(({ crl, info, defect }) => ({ info, defect, der: withOwnBuffer(crl.der) }));
}
