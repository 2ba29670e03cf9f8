// `crld check` with no server. It runs the server's own ingest and checker over a store in memory, so the rules are the same.
import { pathToFileURL } from 'node:url';
import pLimit from 'p-limit';
import { crlWarningsOf } from '../../../checker/ca-status.js';
import type { CertificateStatus } from '../../../checker/certificate-check.js';
import { Registry } from '../../../checker/registry.js';
import { StoreBackend } from '../../../checker/store-backend.js';
import { chooseCa } from '../../../config/choose-ca.js';
import { type ConfiguredCa, validateCa } from '../../../config/validate-ca.js';
import { ERROR_CODES } from '../../../errors/codes.js';
import { CrldError, inContext, toCrldError } from '../../../errors/crld-error.js';
import { Downloader } from '../../../fetch/downloader.js';
import { displayName, resolveLocation } from '../../../fetch/url.js';
import { CertificateAuthorityConfig } from '../../../gen/tokenserver/admin/config.js';
import { buildShards } from '../../../ingest/build-shards.js';
import { importConfig } from '../../../ingest/import/store-config.js';
import { type Refreshed, refreshCa } from '../../../ingest/refresh.js';
import { combine, recode } from '../../../ingest/source-order.js';
import { verifyFile } from '../../../ingest/verify-file.js';
import type { Certificate } from '../../../pki/certificates/certificate.js';
import { type NonEmpty, readCertificates, readCrlsAndFaults } from '../../../pki/files/read.js';
import { unknown } from '../../../revocation/status.js';
import { isValidCaName } from '../../../store/ca-state.js';
import { openStore } from '../../../store/open.js';
import { readInput } from '../../arguments.js';
import { warn, withProgress } from '../../output.js';
import type { Judge } from './judge.js';

const CONCURRENT_DOWNLOADS = 8;

export interface OfflineInput {
  readonly issuer: string;
  readonly crls: readonly string[];
  readonly at: Date | undefined;
  /** Picks the CA out of an issuer file that holds a whole chain. */
  readonly sample: Certificate | undefined;
}

export async function withOfflineJudge<T>(input: OfflineInput, use: (judge: Judge) => Promise<T>): Promise<T> {
  const now = () => input.at?.getTime() ?? Date.now();
  const url = pathToFileURL('crld.yaml').href;
  const ca = caOf(input, url, now());
  const store = await openStore('sqlite::memory:', { create: true });
  const registry = new Registry(new StoreBackend(store, now), {
    now,
    cacheDuration: Infinity,
    onError: () => undefined,
  });
  try {
    const { bundle, failures } = await downloadAll(input.crls, url);
    await importConfig(store, { url, revision: 'offline', cas: [{ ...ca, uniqueIdLine: 0 }], problems: [] }, now());
    let activity = '';
    const refreshed = await withProgress(
      'Reading the CRL',
      () => activity,
      () =>
        refreshCa(
          ca.name,
          { store, downloader: servingOnly(bundle), heavyWork: { verifyFile, buildShards }, now },
          { onActivity: (doing) => (activity = doing) },
        ),
    );
    const withCause = explainer(refreshed, failures, input.at);
    const version = await registry.versionOf(ca.name);
    return await use({
      certificate: async ({ der }) => withCause(await registry.checkCertificate(der)),
      async serial(serial) {
        const answer = withCause({ ...version.statusOf(serial), ca: ca.name });
        return { answer, warnings: version.coverage.partialCoverageWarnings };
      },
    });
  } finally {
    await registry.close();
  }
}

function caOf({ issuer, crls, sample }: OfflineInput, url: string, now: number): ConfiguredCa {
  const all = readInput(issuer, readCertificates);
  const { subject } = all.find((certificate) => sample?.issuer.equals(certificate.subject)) ?? onlyCaIn(all, sample);
  if (sample && !sample.issuer.equals(subject))
    warn(`warning: --issuer is "${subject}", but the certificate's issuer is "${sample.issuer}".`);
  const ca = {
    name: [subject.commonName, subject.toString()].find((name) => name && isValidCaName(name)) ?? 'the issuer',
    config: CertificateAuthorityConfig.create({
      certPath: issuer,
      // One source, so that the CRLs give the same answer however they are split into files.
      crlSource: [{ url: [...new Set(crls)] }],
    }),
    certificates: all.filter((certificate) => certificate.subject.equals(subject)),
    crlSigners: [],
    tlsRoots: [],
  };
  validateCa(ca, url, now, {
    warning: () => undefined,
    error(message) {
      throw new CrldError('INVALID_ARGUMENT', message);
    },
  });
  return ca;
}

/** With no certificate to say which CA of a chain file is meant, it is the lowest. */
function onlyCaIn(certificates: NonEmpty<Certificate>, sample: Certificate | undefined): Certificate {
  const choice = chooseCa(certificates, undefined, 'a certificate in place of --serial');
  if ('certificates' in choice) return choice.certificates[0];
  if (sample) return certificates[0];
  throw new CrldError('INVALID_ARGUMENT', `--issuer: ${choice.problem}`);
}

/** Every CRL in the files, end to end. Throws for a file that is missing or no CRL; other failures are returned. */
async function downloadAll(
  locations: readonly string[],
  base: string,
): Promise<{ bundle: Uint8Array; failures: CrldError[] }> {
  const downloader = new Downloader();
  const crls: Uint8Array[] = [];
  const failures: CrldError[] = [];
  const read = async (location: string) => {
    const url = resolveLocation(location, base);
    const bytes = await downloader.get(url).catch((cause) => {
      const error = toCrldError(cause);
      if (ERROR_CODES[error.code] === 'input') throw error;
      failures.push(error);
    });
    try {
      if (!bytes) return;
      const found = readCrlsAndFaults(bytes);
      crls.push(...found.crls.map(({ der }) => der));
      failures.push(...found.faults.map((fault) => recode(inContext(displayName(url), fault), 'CRL_UNREADABLE')));
    } catch (error) {
      throw inContext(displayName(url), error);
    }
  };
  await withProgress(
    'Getting the CRL',
    () => '',
    () => pLimit(CONCURRENT_DOWNLOADS).map(locations, read),
  ).finally(() => downloader.close());
  return { bundle: crls.length === 1 && crls[0] ? crls[0] : Buffer.concat(crls), failures };
}

/** Nothing is fetched that the command line does not name, so a delta that a CRL names has to be among its files. */
function servingOnly(bundle: Uint8Array): Pick<Downloader, 'download'> {
  return {
    async download(url, { learnt } = {}) {
      if (!learnt) return { modified: true, bytes: bundle, validators: {} };
      throw new CrldError(
        'NOT_COVERED',
        `Later revocations may be on the delta CRL at ${displayName(url)}. Pass it with --crl too.`,
      );
    },
  };
}

/** Prints the warnings, and gives a function that makes the failures the reason why an answer is unknown. */
function explainer(
  { outcomes, sources }: Refreshed,
  unread: readonly CrldError[],
  at: Date | undefined,
): (answer: CertificateStatus) => CertificateStatus {
  warn(...new Set(crlWarningsOf(sources).map((warning) => `warning: ${warning}`)));
  const refusals = [...outcomes.values()].filter((error) => error !== undefined);
  const failure = combine(unread) ?? refusals[0];
  return (answer) => {
    if (!failure) return answer;
    // A file that could not be read may be the one that lists it. A CRL from after --at lists later revocations too.
    const isInDoubt =
      answer.status === 'unknown' ||
      (answer.status === 'good' && unread.length > 0) ||
      (answer.status === 'revoked' && at !== undefined && answer.revokedAt > at && failure.code === 'CRL_FROM_FUTURE');
    if (isInDoubt) return { ...unknown(failure.code, failure.message), ca: answer.ca };
    warn(`warning: ${failure.message}`);
    return answer;
  };
}
