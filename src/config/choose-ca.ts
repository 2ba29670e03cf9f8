import { type Certificate, mayIssueCertificates } from '../pki/certificates/certificate.js';
import { lowestCasOf } from '../pki/files/leaves.js';
import type { NonEmpty } from '../pki/files/read.js';
import { plainText } from '../pki/text.js';

const SUBJECTS_SHOWN = 5;

export type Choice = { readonly certificates: NonEmpty<Certificate> } | { readonly problem: string };

/**
 * The CA that a file stands for: the one that `cn` names, or else the lowest of a chain. All the certificates of
 * its subject are kept, in file order, since several are a key rollover.
 * @param setting what the user calls `cn`, for the advice
 */
export function chooseCa(file: NonEmpty<Certificate>, cn: string | undefined, setting: string): Choice {
  const inFile = subjectsOf(file);
  if (inFile.length === 1) return { certificates: file };
  const [chosen, ...rivals] = subjectsOf(cn ? casNamed(file, cn) : lowestCasOf(file));
  if (!chosen) {
    return {
      problem: `No certificate in the file has the CN ${JSON.stringify(cn)}. It holds ${list(inFile)}. Correct ${setting}.`,
    };
  }
  if (rivals.length > 0) return { problem: describeRivals([chosen, ...rivals], cn, setting) };
  const [first = chosen, ...others] = file.filter(({ subject }) => subject.equals(chosen.subject));
  return { certificates: [first, ...others] };
}

/** The CN in the file that `cn` looks like. Editors decompose accents and put in no-break spaces, and nobody can see it. */
export function spelledAsIn(file: readonly Certificate[], cn: string): string {
  const names = new Set(file.flatMap(({ subject }) => subject.commonName ?? []));
  if (cn === '' || names.has(cn)) return cn;
  const [alike, ...others] = [...names].filter((name) => plainText(name) === plainText(cn));
  return alike !== undefined && others.length === 0 ? alike : cn;
}

/** A server's certificate may have its CA's CN, and is then not what is meant. */
function casNamed(file: readonly Certificate[], cn: string): Certificate[] {
  const named = file.filter(({ subject }) => subject.commonName === cn);
  return named.some(mayIssueCertificates) ? named.filter(mayIssueCertificates) : named;
}

function describeRivals(rivals: readonly Certificate[], cn: string | undefined, setting: string): string {
  if (!rivals.some(mayIssueCertificates)) return `None of ${list(rivals)} is a CA certificate. Use the CA's own.`;
  const separate = 'the one that you mean in a file of its own.';
  if (cn) return `The CN ${JSON.stringify(cn)} fits ${list(rivals)}. Put ${separate}`;
  const names = new Set(rivals.map(({ subject }) => subject.commonName));
  const canBeNamed = names.size === rivals.length && !names.has(undefined);
  const advice = canBeNamed ? `Choose one with ${setting}, or put ${separate}` : `Put ${separate}`;
  return `The file holds several CAs side by side: ${list(rivals)}. ${advice}`;
}

/** One certificate for each subject. */
function subjectsOf(certificates: readonly Certificate[]): Certificate[] {
  return [...new Map(certificates.map((certificate) => [certificate.subject.key, certificate])).values()];
}

function list(certificates: readonly Certificate[]): string {
  const shown = certificates.slice(0, SUBJECTS_SHOWN).map(({ subject }) => `"${subject}"`);
  const more = certificates.length - shown.length;
  return new Intl.ListFormat('en-GB').format(more > 0 ? [...shown, `${more} more`] : shown);
}
