// The verify step of a refresh: a download in, the CA's verified CRLs out. It does no I/O, so that it can run on a thread.
import { CrldError } from '../errors/crld-error.js';
import { withOwnBuffer } from '../pki/bytes.js';
import { parseCertificate } from '../pki/certificates/certificate.js';
import { readCrlsAndFaults } from '../pki/files/read.js';
import { splitAtRevokeOnlyLine } from '../pki/files/revoke-only.js';
import type { OfferedCrl } from '../revocation/admission.js';
import { type Authority, authenticateFile } from '../revocation/authenticate.js';

/** Certificates are DER. */
export interface VerifyInput {
  readonly file: Uint8Array;
  readonly certificates: readonly Uint8Array[];
  readonly crlSigners: readonly Uint8Array[];
}

/** Only `verifyFile` makes these, so nothing unverified can reach the store. */
export interface AuthenticCrl extends OfferedCrl {
  readonly der: Uint8Array;
}

/** Unpacks a download, verifies the CA's CRLs in it, and reads them through. */
export function verifyFile({ file, certificates, crlSigners }: VerifyInput): AuthenticCrl[] {
  const [first, ...others] = certificates.map(parseCertificate);
  if (!first) throw new CrldError('STORE_CORRUPT', 'The CA has no certificate. Run "crld import".');
  const authority: Authority = { certificates: [first, ...others], crlSigners: crlSigners.map(parseCertificate) };
  const verify = (part: Uint8Array) => {
    const { crls, faults } = readCrlsAndFaults(part);
    const verified = authenticateFile(crls, authority, faults);
    return verified.map(({ crl, info, defect }) => ({ info, defect, der: withOwnBuffer(crl.der) }));
  };
  const [published, revokeOnly] = splitAtRevokeOnlyLine(file);
  const crls = verify(published);
  try {
    return [...crls, ...(revokeOnly ? verify(revokeOnly) : []).map((crl) => ({ ...crl, revokesOnly: true }))];
  } catch (error) {
    // They may all be of a retired key that this config does not have.
    if (error instanceof CrldError) return crls;
    throw error;
  }
}
