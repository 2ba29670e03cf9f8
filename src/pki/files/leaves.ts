// Which certificate of a file is meant. PKCS#7 sorts its members, and people put the CA first as often as last.
import { CrldError } from '../../errors/crld-error.js';
import { sameBytes, sha256Hex } from '../bytes.js';
import { type Certificate, mayIssueCertificates } from '../certificates/certificate.js';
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

/** From best to worst. */
export const SEVERITY = { good: 0, unknown: 1, invalid: 2, revoked: 3 } as const;
export type Verdict = keyof typeof SEVERITY;

export interface Judged<Answer> {
  readonly certificate: Certificate;
  readonly answer: Answer;
}

/**
 * Judges the certificates that a file is about: its leaves. Two more count, but only against it:
 * - The first certificate. It is the one whose key a TLS peer has proved to hold, and the peer chooses the rest.
 * - A CA beside the leaves, such as the other side's CA in a VPN profile, if it is revoked.
 */
export async function judgeLeaves<Answer>(
  certificates: NonEmpty<Certificate>,
  judge: (certificate: Certificate) => Promise<Answer>,
  verdictOf: (answer: Answer) => Verdict,
): Promise<NonEmpty<Judged<Answer>>> {
  const [first] = certificates;
  const [[leaf, ...otherLeaves], bystanders] = splitLeaves(certificates);
  const judged: NonEmpty<Judged<Answer>> = [{ certificate: leaf, answer: await judge(leaf) }];
  for (const certificate of otherLeaves) judged.push({ certificate, answer: await judge(certificate) });
  for (const certificate of new Set([first, ...bystanders])) {
    if (judged.some((each) => sameBytes(each.certificate.der, certificate.der))) continue;
    const answer = await judge(certificate);
    const isWorse = SEVERITY[verdictOf(answer)] > SEVERITY[verdictOf(worstOf(judged, verdictOf).answer)];
    if (certificate === first ? isWorse : verdictOf(answer) === 'revoked') judged.push({ certificate, answer });
  }
  return judged;
}

/** Of equals, the first. */
export function worstOf<Answer>(
  judged: NonEmpty<Judged<Answer>>,
  verdictOf: (answer: Answer) => Verdict,
): Judged<Answer> {
  return judged.reduce((worst, next) =>
    SEVERITY[verdictOf(next.answer)] > SEVERITY[verdictOf(worst.answer)] ? next : worst,
  );
}

/** For what can be about one certificate only. */
export function onlyLeafOf(certificates: NonEmpty<Certificate>): Certificate {
  const [[leaf, other]] = splitLeaves(certificates);
  if (!other) return leaf;
  throw new CrldError(
    'INVALID_ARGUMENT',
    `This holds both "${leaf.subject}" and "${other.subject}". Give one of them.`,
  );
}

/** The leaves that a file is about, without repeats: its end entities if it has any. The CAs beside those come second. */
function splitLeaves(certificates: NonEmpty<Certificate>): [leaves: NonEmpty<Certificate>, bystanders: Certificate[]] {
  const [first, ...others] = leavesOf(certificates);
  const distinct = new Map(others.map((each) => [sha256Hex(each.der), each]));
  distinct.delete(sha256Hex(first.der));
  const all: NonEmpty<Certificate> = [first, ...distinct.values()];
  const [endEntity, ...endEntities] = all.filter((each) => !mayIssueCertificates(each));
  if (!endEntity) return [all, []];
  // Nobody is asked about a root's status.
  return [
    [endEntity, ...endEntities],
    all.filter((each) => mayIssueCertificates(each) && !each.subject.equals(each.issuer)),
  ];
}
