import { createHash } from 'node:crypto';
import { ERROR_CODES } from '../errors/codes.js';
import { CrldError, messageOf, toCrldError } from '../errors/crld-error.js';
import type { Downloader } from '../fetch/downloader.js';
import { displayName, resolveLocation } from '../fetch/url.js';
import { CertificateAuthorityConfig } from '../gen/tokenserver/admin/config.js';
import type { Certificate } from '../pki/certificates/certificate.js';
import { readCertificates } from '../pki/files/read.js';
import { chooseCa, spelledAsIn } from './choose-ca.js';
import { locateConfig } from './locate.js';
import { blamingSlips, decodeConfig, parseConfig } from './parse.js';
import { bindConfig } from './schema.js';
import { asWritten, type ConfiguredCa, type Findings, validateCa } from './validate-ca.js';

export const MAX_CONFIG_BYTES = 4 << 20;

export interface Problem {
  readonly severity: 'error' | 'warning';
  readonly file: string;
  readonly line: number;
  readonly message: string;
}

export interface LoadedConfig {
  readonly url: string;
  readonly revision: string;
  readonly cas: readonly (ConfiguredCa & { readonly uniqueIdLine: number })[];
  /** In line order. With any error among them, the rest is not to be used. */
  readonly problems: readonly Problem[];
}

export type ReadFile = (url: string) => Promise<Uint8Array>;

/** @param location a file, a folder holding one, or an https URL */
export function readConfig(
  location: string,
  downloader: Pick<Downloader, 'get'>,
  now: number,
  signal?: AbortSignal,
): Promise<LoadedConfig> {
  return loadConfig(locateConfig(location), (url) => downloader.get(url, { maxBytes: MAX_CONFIG_BYTES, signal }), now);
}

/** Reads a config and the files it names, and finds everything that is wrong with them. Throws only if it is unreachable. */
export async function loadConfig(url: string, read: ReadFile, now: number): Promise<LoadedConfig> {
  const problems: Problem[] = [];
  const reporter = (severity: Problem['severity']) => (line: number, message: string) => {
    problems.push({ severity, file: displayName(url), line, message });
  };
  const [error, warning] = [reporter('error'), reporter('warning')];
  const text = decodeConfig(await read(url), error);
  const root = text === undefined ? undefined : parseConfig(text, url, error);
  if (text === undefined || !root) return { url, revision: '', cas: [], problems };
  // An editor or a deploy that is halfway through writing the file must not remove every CA.
  if (root.type === 'map' && root.fields.length === 0)
    error(1, 'The config is empty. For no CAs, write "certificate_authority: []".');

  const { config, lineOf } = blamingSlips(text, url, error, (report) => bindConfig(root, report), 'same line');
  const cas: (ConfiguredCa & { uniqueIdLine: number })[] = [];
  for (const [index, entry] of config.certificateAuthority.entries()) {
    const lineAt = (...path: (string | number)[]) => lineOf('certificateAuthority', index, ...path);
    const findings: Findings = {
      error: (message, ...path) => error(lineAt(...path), message),
      warning: (message, ...path) => warning(lineAt(...path), message),
    };
    const ca = await readCa(entry, (path) => read(resolveLocation(path, url)), findings);
    validateCa(ca, url, now, findings);
    refuseRepeats(ca, cas, findings);
    cas.push({ ...ca, uniqueIdLine: lineAt('uniqueId') });
  }
  return { url, revision: revisionOf(cas), cas, problems: problems.sort((a, b) => a.line - b.line) };
}

export function formatProblem({ severity, file, line, message }: Problem): string {
  return `${file}:${line}: ${severity}: ${message}`;
}

/** Throws one error that lists them all. */
export function refuseErrors(problems: readonly Problem[]): void {
  const errors = problems.filter(({ severity }) => severity === 'error').map(formatProblem);
  if (errors.length > 0)
    throw new CrldError('INVALID_CONFIG', `The config is not valid, so nothing was changed.\n${errors.join('\n')}`);
}

async function readCa(written: CertificateAuthorityConfig, read: ReadFile, findings: Findings): Promise<ConfiguredCa> {
  const readAll = async (field: string, paths: readonly string[]) => {
    const certificates: Certificate[] = [];
    for (const [index, path] of paths.entries()) {
      try {
        certificates.push(...readCertificates(await read(path)));
      } catch (error) {
        // A host that is down says nothing against the config.
        if (ERROR_CODES[toCrldError(error).code] === 'unavailable') throw error;
        findings.error(`${asWritten(field)}: ${messageOf(error)}`, field, index);
      }
    }
    return certificates;
  };
  const file = await readAll('certPath', written.certPath ? [written.certPath] : []);
  const config = { ...written, cn: spelledAsIn(file, written.cn) };
  const [first, ...others] = file;
  const choice = first && chooseCa([first, ...others], config.cn, 'cn');
  if (choice && 'problem' in choice) findings.error(`cert_path: ${choice.problem}`, 'certPath');
  const certificates = choice && 'certificates' in choice ? choice.certificates : [];
  return {
    name: config.name || config.cn || (certificates[0]?.subject.commonName ?? ''),
    config,
    certificates,
    crlSigners: await readAll('crlSignerPath', config.crlSignerPath),
    tlsRoots: await readAll('tlsRootPath', config.tlsRootPath),
  };
}

function refuseRepeats(
  { name, config: { uniqueId } }: ConfiguredCa,
  earlier: readonly ConfiguredCa[],
  findings: Findings,
): void {
  if (name && earlier.some((other) => other.name === name)) {
    findings.error(`Duplicate CA ${JSON.stringify(name)}. Remove one, or tell them apart with name.`);
  }
  const holder = earlier.find(({ config }) => uniqueId !== undefined && config.uniqueId === uniqueId);
  if (holder)
    findings.error(
      `unique_id ${uniqueId} is already that of ${JSON.stringify(holder.name)}. Choose another.`,
      'uniqueId',
    );
}

/** Of what the files mean, so that comments, line ends and encodings make no new revision. */
function revisionOf(cas: readonly ConfiguredCa[]): string {
  const hash = createHash('sha256');
  for (const { config, certificates, crlSigners, tlsRoots } of cas) {
    const encoded = CertificateAuthorityConfig.encode(config).finish();
    hash.update(`${encoded.length} ${certificates.length} ${crlSigners.length} ${tlsRoots.length}\n`).update(encoded);
    for (const { der } of [...certificates, ...crlSigners, ...tlsRoots]) hash.update(der);
  }
  return hash.digest('hex').slice(0, 16);
}
