// Which certificate of a file is meant. PKCS#7 sorts its members, and people put the CA first as often as last.
import { type Certificate, mayIssueCertificates } from './certificate.js';
import type { NonEmpty } from './read.js';

/** The certificates that issued none of the others, in file order. */
export function leavesOf(certificates: NonEmpty<Certificate>): NonEmpty<Certificate> {
  // A CA's own certificates, as after a key rollover, all have one subject and do not make it another's issuer.
  const issued = certificates.filter((each) => !(each.subject.equals(each.issuer) && mayIssueCertificates(each)));
  const issuerNames = new Set(issued.map(({ issuer }) => issuer.key));
  const [first, ...others] = certificates.filter(
    (each) => !(mayIssueCertificates(each) && issuerNames.has(each.subject.key)),
  );
  // CAs that certify one another leave none.
  return first ? [first, ...others] : certificates;
}

/** The certificates of the lowest CA in a chain file, or of each when the file holds CAs side by side. */
export function lowestCasOf(certificates: NonEmpty<Certificate>): NonEmpty<Certificate> {
  const [first, ...others] = certificates.filter(mayIssueCertificates);
  return leavesOf(first ? [first, ...others] : certificates);
}
