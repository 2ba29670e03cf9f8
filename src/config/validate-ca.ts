import { messageOf } from '../errors/crld-error.js';
import { hostOf, redactLocation, resolveLocation } from '../fetch/url.js';
import type { CertificateAuthorityConfig } from '../gen/tokenserver/admin/config.js';
import {
  type Certificate,
  keyIdOf,
  mayIssueCertificates,
  publicKeyOf,
  validityFailure,
} from '../pki/certificates/certificate.js';
import { plainText } from '../pki/text.js';
import { parseDuration } from '../revocation/duration.js';
import { MAX_SIGNERS } from '../shards/layout.js';
import { isValidCaName } from '../store/ca-state.js';
import { declaredSources, MAX_SOURCES, maxCrlBytesOf } from './settings.js';

/** One CA of the config, with the files that it names read in. */
export interface ConfiguredCa {
  readonly name: string;
  readonly config: CertificateAuthorityConfig;
  readonly certificates: readonly Certificate[];
  readonly crlSigners: readonly Certificate[];
  readonly tlsRoots: readonly Certificate[];
}

/** `path` leads from the CA to the field at fault, in the generated code's spelling. */
export interface Findings {
  error(message: string, ...path: (string | number)[]): void;
  warning(message: string, ...path: (string | number)[]): void;
}

const DURATIONS = ['fetchInterval', 'staleGrace', 'maxCrlAge', 'maxLag', 'fetchTimeout', 'archiveRetention'] as const;
const MAY_BE_ZERO: readonly string[] = ['fetchInterval', 'staleGrace'];

export const asWritten = (field: string): string => field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** Everything that can be judged from one CA alone. */
export function validateCa(ca: ConfiguredCa, configUrl: string, now: number, findings: Findings): void {
  validateName(ca, findings);
  validateCertificates(ca, now, findings);
  validateSources(ca.config, configUrl, findings);
  validateSettings(ca.config, findings);
}

function validateName({ name, config, certificates: [certificate] }: ConfiguredCa, findings: Findings): void {
  const commonName = certificate?.subject.commonName;
  if (certificate && config.cn && config.cn !== commonName) {
    const actual = commonName === undefined ? 'has no CN' : `has the CN ${JSON.stringify(commonName)}`;
    findings.error(
      `cn is ${JSON.stringify(config.cn)}, but the certificate ${actual}. Correct it, or use name instead.`,
      'cn',
    );
  }
  if (name === '') {
    if (certificate) findings.error(`The certificate "${certificate.subject}" has no CN. Give the CA a name.`);
  } else if (!isValidCaName(name)) {
    findings.error(
      'A name has at most 256 characters, no control characters, and is not like __this__. Set another.',
      'name',
    );
  } else if (name !== plainText(name)) {
    // Callers must give the name exactly, and would type the one that it looks like.
    const message = `The name ${JSON.stringify(name)} has outer, no-break or zero-width spaces, or decomposed accents. Set a plain name.`;
    findings.warning(message, 'name');
  }
}

function validateCertificates(
  { config, certificates, crlSigners }: ConfiguredCa,
  now: number,
  findings: Findings,
): void {
  if (!config.certPath) findings.error("cert_path is missing. It names the file with the CA's certificate.");
  for (const certificate of certificates) {
    const { subject, version, isCa } = certificate;
    if (!mayIssueCertificates(certificate)) {
      const advice = adviceForNonCa(certificate, certificates);
      findings.error(`"${subject}" is not a CA certificate: it may not sign certificates. ${advice}`, 'certPath');
    } else if (!isCa && version === 3) {
      findings.warning(
        `The root "${subject}" has no basic constraints. It is taken for a CA because its key usage has keyCertSign, but other software may refuse it.`,
        'certPath',
      );
    }
  }
  for (const [field, signers] of [
    ['certPath', certificates],
    ['crlSignerPath', crlSigners],
  ] as const) {
    for (const signer of signers) {
      const outOfDate = validityFailure(signer, now);
      if (outOfDate) findings.warning(outOfDate.message, field);
      attempt(() => publicKeyOf(signer), findings, field);
    }
  }
  if (new Set([...certificates, ...crlSigners].map(keyIdOf)).size > MAX_SIGNERS) {
    findings.error(`The CA has more keys than the limit of ${MAX_SIGNERS}.`, 'certPath');
  }
}

function adviceForNonCa({ subject, issuer, isCa, keyUsage }: Certificate, all: readonly Certificate[]): string {
  if (all.some(mayIssueCertificates)) return 'Take it out of cert_path. If it signs CRLs, name it in crl_signer_path.';
  const isMeantAsCa = isCa || keyUsage?.includes('keyCertSign') || subject.equals(issuer);
  return isMeantAsCa
    ? 'If it is meant as one, have it issued again with the same subject and key, CA:TRUE in its basic constraints and keyCertSign in its key usage.'
    : `Use the certificate of its issuer, "${issuer}".`;
}

function validateSources(config: CertificateAuthorityConfig, configUrl: string, findings: Findings): void {
  const seen = new Set<string>();
  const check = (locations: readonly string[], ...path: (string | number)[]) => {
    const urls = locations.flatMap(
      (location) => attempt(() => resolveLocation(location, configUrl), findings, ...path) ?? [],
    );
    if (urls.length > 0 && urls.every((url) => /^ldap/i.test(url) && !hostOf(url))) {
      findings.error('An ldap:/// URL has no host to fetch from. Name the server in it, or add another URL.', ...path);
    }
    const hostLike = locations.find((location) => /^([a-z\d-]+\.)+[a-z]{2,}(:\d+)?\//i.test(location));
    if (hostLike && configUrl.startsWith('file:')) {
      findings.warning(
        `${JSON.stringify(redactLocation(hostLike))} is taken for a file. Put http:// before a URL, or ./ before a path.`,
        ...path,
      );
    }
    if (locations.some((location) => /^[‘’“”„]|(?! )[\p{Z}\p{Cf}]/u.test(location))) {
      findings.warning(
        'This location has curly quotes, a no-break space or an invisible character, which count as part of it. Type it again.',
        ...path,
      );
    }
    if (urls.some((url) => seen.has(url)))
      findings.error('This URL is already a source of this CA. Remove one.', ...path);
    for (const url of urls) seen.add(url);
  };
  if (config.crlUrl) check([config.crlUrl], 'crlUrl');
  for (const [index, { url, listUrl }] of config.crlSource.entries()) {
    if (url.length > 0 === Boolean(listUrl))
      findings.error('A crl_source has either url or list_url.', 'crlSource', index);
    else check(listUrl ? [listUrl] : url, 'crlSource', index);
  }
  const count = declaredSources(config).length;
  if (count === 0) findings.warning('This CA has no CRL source, so its certificates are checked without revocation.');
  if (count > MAX_SOURCES)
    findings.error(`The CA has ${count} sources, over the limit of ${MAX_SOURCES}.`, 'crlSource');
}

function validateSettings(config: CertificateAuthorityConfig, findings: Findings): void {
  for (const field of DURATIONS) {
    const duration = config[field] ? attempt(() => parseDuration(config[field]), findings, field) : undefined;
    if (duration === 0 && !MAY_BE_ZERO.includes(field))
      findings.error(`${asWritten(field)} must be more than zero.`, field);
  }
  attempt(() => maxCrlBytesOf(config), findings, 'maxCrlSize');
  for (const [index, host] of config.allowedHosts.entries()) {
    if (!/^([\w.-]+|\[?[\da-f]*:[\da-f.]*:[\da-f:.]*\]?)$/i.test(host)) {
      findings.error(
        'allowed_hosts takes host names or addresses, with no scheme, port or wildcard.',
        'allowedHosts',
        index,
      );
    }
  }
  if (config.tsaUrl && !config.archiveRetention)
    findings.error('tsa_url needs archive_retention, which turns the archive on.', 'tsaUrl');
  if (config.tsaUrl && !(/^https?:\/\//i.test(config.tsaUrl) && URL.parse(config.tsaUrl))) {
    findings.error('tsa_url must be an http or https URL.', 'tsaUrl');
  }
}

function attempt<T>(work: () => T, findings: Findings, ...path: (string | number)[]): T | undefined {
  try {
    return work();
  } catch (error) {
    findings.error(`${asWritten(String(path[0]))}: ${messageOf(error)}`, ...path);
    return undefined;
  }
}
