// How one crld passes on to another the CRLs that only revoke. They follow a line that is a comment to other PEM readers.
// Nothing signs the line, and nothing need: whoever moves a CRL below it could as well have cut that CRL out.
import { asBuffer } from '../bytes.js';

/** The value of the Prefer header (RFC 7240) by which a crld asks for them. */
export const PREFER_REVOKE_ONLY = 'crld-revoke-only';
export const REVOKE_ONLY_LINE = '# crld: the CRLs below only revoke\n';

/** What comes before the line, and what comes after it if there is one. */
export function splitAtRevokeOnlyLine(file: Uint8Array): [published: Uint8Array, revokeOnly?: Uint8Array] {
  const bytes = asBuffer(file);
  // Only in PEM, since DER may have any bytes in it.
  const start = bytes.toString('latin1', 0, 5) === '-----' ? bytes.indexOf(`\n${REVOKE_ONLY_LINE}`) : -1;
  return start < 0 ? [file] : [file.subarray(0, start + 1), file.subarray(start + 1)];
}
