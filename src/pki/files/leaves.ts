// Decides which certificate is meant when a file holds several. Their order does not say: PKCS#7 sorts its members, and
// people put the CA first as often as last.
import { CrldError } from '../../errors/crld-error.js';
import { sameBytes, sha256Hex } from '../bytes.js';
import { type Certificate, mayIssueCertificates } from '../certificates/certificate.js';
import type { NonEmpty } from './read.js';

/** The certificates that issued none of the others, in file order. */
export function leavesOf(certificates: NonEmpty<Certificate>): NonEmpty<Certificate> {
  const issued = certificates.filter((each) => !isSelfIssuedCa(each));
  const issuerNames = new Set(issued.map(({ issuer }) => issuer.key));
  const [first, ...others] = certificates.filter(
    (each) => !(mayIssueCertificates(each) && issuerNames.has(each.subject.key)),
  );
  // If the file holds only CAs that certify one another, there is no leaf, and all of them are returned.
  return first ? [first, ...others] : certificates;
}

/**
 * True for a root, and for a certificate that a CA issues to its own new key in a rollover. Such a certificate names
 * its own CA as issuer, which does not show that the file holds anything below that CA.
 */
function isSelfIssuedCa(certificate: Certificate): boolean {
  return certificate.subject.equals(certificate.issuer) && mayIssueCertificates(certificate);
}

/** The certificates of the lowest CA in a chain file, or of each when the file holds CAs side by side. */
export function lowestCasOf(certificates: NonEmpty<Certificate>): NonEmpty<Certificate> {
  const [first, ...others] = certificates.filter(mayIssueCertificates);
  return leavesOf(first ? [first, ...others] : certificates);
}

/** From best to worst. */
export const SEVERITY = { good: 0, unknown: 1, invalid: 2, revoked: 3 } as const;
export type Verdict = keyof typeof SEVERITY;

export interface Judged<Answer> {
  readonly certificate: Certificate;
  readonly answer: Answer;
}

/**
 * Judges the certificates that a file is about, which are its leaves. Two other kinds are included only when they are
 * bad news:
 * - The file's first certificate, if its verdict is worse. A TLS peer has proved that it holds the key of that one
 *   only, and could append somebody else's good leaf.
 * - A CA that issued nothing in the file, such as the other side's CA in a VPN profile, if it is revoked.
 */
export async function judgeLeaves<Answer>(
  certificates: NonEmpty<Certificate>,
  judge: (certificate: Certificate) => Promise<Answer>,
  verdictOf: (answer: Answer) => Verdict,
): Promise<NonEmpty<Judged<Answer>>> {
  const [first] = certificates;
  const [[leaf, ...otherLeaves], otherCas] = splitLeaves(certificates);
  const judged: NonEmpty<Judged<Answer>> = [{ certificate: leaf, answer: await judge(leaf) }];
  for (const certificate of otherLeaves) judged.push({ certificate, answer: await judge(certificate) });
  for (const certificate of new Set([first, ...otherCas])) {
    if (judged.some((each) => sameBytes(each.certificate.der, certificate.der))) continue;
    const answer = await judge(certificate);
    const isWorse = SEVERITY[verdictOf(answer)] > SEVERITY[verdictOf(worstOf(judged, verdictOf).answer)];
    const countsAgainstFile = certificate === first ? isWorse : verdictOf(answer) === 'revoked';
    if (countsAgainstFile) judged.push({ certificate, answer });
  }
  return judged;
}

/** Returns the certificate with the worst verdict. In a tie, the first one wins. */
export function worstOf<Answer>(
  judged: NonEmpty<Judged<Answer>>,
  verdictOf: (answer: Answer) => Verdict,
): Judged<Answer> {
  return judged.reduce((worst, next) =>
    SEVERITY[verdictOf(next.answer)] > SEVERITY[verdictOf(worst.answer)] ? next : worst,
  );
}

/** Returns the file's one leaf, for callers that can handle only one. Throws if the file has several. */
export function onlyLeafOf(certificates: NonEmpty<Certificate>): Certificate {
  const [[leaf, other]] = splitLeaves(certificates);
  if (!other) return leaf;
  throw new CrldError(
    'INVALID_ARGUMENT',
    `This holds both "${leaf.subject}" and "${other.subject}". Give one of them.`,
  );
}

/**
 * Splits the distinct leaves in two. If there are end-entity certificates, they come first, and the CAs among the
 * leaves come second. If there are none, the CAs come first.
 */
function splitLeaves(certificates: NonEmpty<Certificate>): [leaves: NonEmpty<Certificate>, otherCas: Certificate[]] {
  const [first, ...others] = leavesOf(certificates);
  const distinct = new Map(others.map((each) => [sha256Hex(each.der), each]));
  distinct.delete(sha256Hex(first.der));
  const all: NonEmpty<Certificate> = [first, ...distinct.values()];
  const [endEntity, ...endEntities] = all.filter((each) => !mayIssueCertificates(each));
  if (!endEntity) return [all, []];
  // Roots are left out, because no issuer above them could revoke them.
  return [
    [endEntity, ...endEntities],
    all.filter((each) => mayIssueCertificates(each) && !each.subject.equals(each.issuer)),
  ];
}
