// What `crld add` does to a config: add a CA, give one that is there more CRLs, or nothing.
import { isDeepStrictEqual } from 'node:util';
import { CrldError } from '../errors/crld-error.js';
import { resolveLocation } from '../fetch/url.js';
import { type Certificate, keyIdOf } from '../pki/certificates/certificate.js';
import type { NonEmpty } from '../pki/files/read.js';
import { chooseCa, spelledAsIn } from './choose-ca.js';
import { withCa, withSources } from './edit.js';
import { loadConfig, type Problem, type ReadFile, refuseErrors } from './load.js';
import { declaredSources } from './settings.js';
import type { ConfiguredCa } from './validate-ca.js';

/** Paths are relative to the config. */
export interface Request {
  readonly certificates: NonEmpty<Certificate>;
  readonly certPath: string;
  readonly name: string | undefined;
  readonly cn: string | undefined;
  readonly crls: readonly string[];
}

export interface ConfigFile {
  readonly url: string;
  /** Absent if there is no config yet. */
  readonly bytes: Uint8Array | undefined;
  /** Reads the files that it names. */
  readonly read: ReadFile;
}

export interface Addition {
  readonly change: 'added' | 'attached' | 'unchanged';
  /** The new config, unless nothing changes. */
  readonly text: string | undefined;
  /** The CA as it is afterwards. */
  readonly ca: ConfiguredCa;
  readonly warnings: readonly Problem[];
}

/** Writes nothing. The new text is judged as it would be on disk, and a bad one is refused. */
export async function planAddition(request: Request, file: ConfigFile, now: number): Promise<Addition> {
  const { url, bytes, read } = file;
  const load = (content: Uint8Array) => loadConfig(url, async (at) => (at === url ? content : read(at)), now);
  const before: readonly ConfiguredCa[] = bytes ? (await load(bytes)).cas : [];
  const own = certificatesOf(request);
  const held = findEntry(before, own, request.name);
  const index = held ? before.indexOf(held) : before.length;
  const known = held ? locationsOf(held) : [];
  const crls = newLocations(request.crls, known, url);

  let text: string | undefined;
  if (!held || !bytes) text = withCa(bytes, url, { ...request, cn: cnToWrite(request, own), crls });
  else if (crls.length > 0) text = withSources(bytes, url, { index, hasSources: known.length > 0, crls });
  const { cas, problems } = await load(text === undefined ? (bytes ?? new Uint8Array()) : Buffer.from(text));
  refuseErrors(problems);

  const ca = cas[index];
  const othersOf = (all: readonly ConfiguredCa[]) => all.filter((_, at) => at !== index).map(({ config }) => config);
  const isAsMeant =
    ca &&
    isDeepStrictEqual(othersOf(cas), othersOf(before)) &&
    isDeepStrictEqual(locationsOf(ca).sort(), [...known, ...crls].sort());
  if (!isAsMeant) {
    throw new CrldError(
      'INVALID_ARGUMENT',
      'The config shares or repeats settings, as YAML anchors do, so this edit would change more than was asked. Edit the file by hand.',
    );
  }
  return { change: !held ? 'added' : text === undefined ? 'unchanged' : 'attached', text, ca, warnings: problems };
}

function certificatesOf({ certificates, cn }: Request): NonEmpty<Certificate> {
  const choice = chooseCa(certificates, cn && spelledAsIn(certificates, cn), '--cn');
  if ('problem' in choice) throw new CrldError('INVALID_ARGUMENT', choice.problem);
  return choice.certificates;
}

/** The CN is written out to make the entry readable, unless it would fit another CA of the file too. */
function cnToWrite({ certificates, name, cn }: Request, [{ subject }]: NonEmpty<Certificate>): string | undefined {
  if (cn || name) return cn;
  return 'problem' in chooseCa(certificates, subject.commonName, 'cn') ? undefined : subject.commonName;
}

/** A CA is known by its subject and key. Two default easy-rsa CAs have one subject, and are different CAs. */
function findEntry(
  cas: readonly ConfiguredCa[],
  own: NonEmpty<Certificate>,
  name: string | undefined,
): ConfiguredCa | undefined {
  const { subject } = own[0];
  const holds = ({ certificates }: ConfiguredCa, wanted: Certificate) =>
    certificates.some((held) => held.subject.equals(subject) && keyIdOf(held) === keyIdOf(wanted));
  const namesake = cas.find((ca) => ca.name === (name || subject.commonName));
  const same = cas.filter((ca) => (!name || ca === namesake) && own.some((wanted) => holds(ca, wanted)));
  const entry = namesake && (same.length === 0 || same.includes(namesake)) ? namesake : same[0];
  if (!entry) return undefined;
  if (entry !== namesake && same.length > 1) {
    const names = same.map((ca) => JSON.stringify(ca.name)).join(' and ');
    throw new CrldError('INVALID_ARGUMENT', `This CA is in the config as ${names}. Choose one with --name.`);
  }
  // An entry whose certificate cannot be read is reported with the config's other errors.
  if (entry.certificates.length === 0 || own.every((wanted) => holds(entry, wanted))) return entry;
  const rollover = entry.certificates[0]?.subject.equals(subject)
    ? ` If it is a new key of that CA, put both certificates in ${entry.config.certPath}, as PEM.`
    : '';
  throw new CrldError(
    'INVALID_ARGUMENT',
    `The config already has a CA named ${JSON.stringify(entry.name)}, with another ${rollover ? 'key' : 'subject'}. If this is a different CA, give it a name of its own with --name.${rollover}`,
  );
}

function locationsOf({ config }: ConfiguredCa): string[] {
  return declaredSources(config).flatMap(({ locations }) => locations);
}

/** Those of `wanted` that are not yet there under any spelling. */
function newLocations(wanted: readonly string[], known: readonly string[], configUrl: string): string[] {
  const resolved = (location: string) => {
    try {
      return resolveLocation(location, configUrl);
    } catch {
      // The config's validation reports it, with its line.
      return location;
    }
  };
  const seen = new Set(known.map(resolved));
  return wanted.filter((location) => !seen.has(resolved(location)) && seen.add(resolved(location)));
}
