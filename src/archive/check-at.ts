import { type CertificateStatus, judgeCertificate, judgeFile } from '../checker/certificate-check.js';
import { Directory, type Issuer } from '../checker/directory.js';
import type { Registry } from '../checker/registry.js';
import type { CheckAtResponse } from '../gen/crld/v1/archive.js';
import { type Certificate, keyIdOf, parseCertificate } from '../pki/certificates/certificate.js';
import type { NonEmpty } from '../pki/files/read.js';
import { formatTime } from '../pki/time.js';
import { CLOCK_SKEW } from '../revocation/freshness.js';
import { stalePolicyOf } from '../revocation/stale-policy.js';
import { unknown } from '../revocation/status.js';
import { type ArchiveAccess, type ArchivedCrl, CaHistory, distinct } from './ca-history.js';
import { listPending } from './entities.js';

export interface PastAnswer extends Pick<CheckAtResponse, 'crls' | 'certificates'> {
  readonly answer: CertificateStatus;
}

type PastContext = ArchiveAccess & { registry: Registry; now: number };

/** Answers as `checkCertificate` would have at `at`, from the archive, with the CRLs and certificates that show it. */
export async function checkFileAt(
  certificates: NonEmpty<Certificate>,
  at: number,
  access: PastContext,
): Promise<PastAnswer> {
  const judged: PastAnswer[] = [];
  const answer = await judgeFile(certificates, async (certificate) => {
    const past = await checkAt(certificate, at, access);
    judged.push(past);
    return past.answer;
  });
  const crls = new Map(judged.flatMap((past) => past.crls).map((crl) => [`${crl.ca} ${crl.id}`, crl]));
  return { answer, crls: [...crls.values()], certificates: distinct(judged.flatMap((past) => past.certificates)) };
}

async function checkAt(certificate: Certificate, at: number, access: PastContext): Promise<PastAnswer> {
  if (at > access.now + CLOCK_SKEW) {
    return {
      answer: unknown('NOT_ARCHIVED', `${formatTime(at)} is in the future, which no archive covers.`),
      crls: [],
      certificates: [],
    };
  }
  const histories = new Map<string, CaHistory>();
  const historyOf = async (name: string) => {
    const { config, sources } = (await access.registry.versionOf(name)).version;
    const { defaultLifetime } = stalePolicyOf(config);
    const history = histories.get(name) ?? (await CaHistory.open({ name, defaultLifetime, sources }, at, access));
    histories.set(name, history);
    return history;
  };
  const directory = await directoryThen(certificate, await access.registry.directory(), historyOf);

  const crls = new Map<string, PastAnswer['crls'][number]>();
  const certificates: Uint8Array[] = [];
  const revocationOf = async (subject: Certificate, issuer: Issuer) => {
    const { version } = await access.registry.versionOf(issuer.ca);
    certificates.push(...issuer.certificates.map(({ der }) => der));
    const history = await historyOf(issuer.ca);
    const { status, evidence } = await history.statusOf(subject, issuer.keyId);
    const pending = version.config?.tsaUrl ? await listPending(access.store, issuer.ca) : [];
    for (const archived of evidence) {
      const { id, record, crl } = archived;
      const timeStampPending = record.timeStamp.length === 0 && pending.includes(id);
      crls.set(`${issuer.ca} ${id}`, {
        ca: issuer.ca,
        id,
        sha256: crl.info.sha256,
        size: crl.info.size,
        timeStamp: record.timeStamp,
        timeStampPending,
      });
      certificates.push(...signersOf(archived));
    }
    // A CA with no CRL source needs no revocation check. But if the archive has later CRLs of it, the CA once had a
    // source, and a gap stays unknown.
    const hadNoSource = version.sources.length === 0 && !history.hasLaterCrl;
    return status.status === 'unknown' && hadNoSource ? undefined : status;
  };
  const answer = await judgeCertificate(certificate, { directory, revocationOf, now: at });
  return { answer, crls: [...crls.values()], certificates: distinct(certificates) };
}

/** Today's CAs, with the keys that the certificate's issuers had then: a key may have been replaced since. */
async function directoryThen(
  certificate: Certificate,
  today: Directory,
  historyOf: (ca: string) => Promise<CaHistory>,
): Promise<Directory> {
  const earlier = new Map<string, Uint8Array[]>();
  const below = [certificate];
  for (const issued of below) {
    for (const { ca, certificates } of today.candidatesFor(issued)) {
      if (earlier.has(ca)) continue;
      const then = (await historyOf(ca)).certificates;
      earlier.set(ca, then);
      below.push(...certificates, ...then.map(parseCertificate));
    }
  }
  const cas = today.catalog.cas.flatMap((entry) => {
    const then = earlier.get(entry.name);
    return then ? [{ ...entry, certificates: distinct([...entry.certificates, ...then]) }] : [];
  });
  return new Directory({ ...today.catalog, cas });
}

function signersOf({ record, crl }: ArchivedCrl): Uint8Array[] {
  return [...record.certificates, ...record.crlSigners].filter(
    (der) => keyIdOf(parseCertificate(der)) === crl.info.signerKeyId,
  );
}
