// Applies a revocation rule to one certificate.
import type { Failure } from '../../errors/crld-error.js';
import { accessUrlsOf, type Certificate } from '../../pki/certificates/certificate.js';
import { directoryName, formatGeneralName, shareAName } from '../../pki/names/general-name.js';
import { printable } from '../../pki/text.js';
import { formatTime } from '../../pki/time.js';
import { unknown } from '../../revocation/status.js';
import { label, NOT_CHECKED, type PathRevocation, type RevocationSource, type SoftFailure } from '../result.js';
import type { RevocationRule } from '../settings.js';
import { fetchCrlStatus, notCovering, statusFromCrls } from './crl-status.js';
import { fetchOcspStatus, type ResponderCheck, statusFromOcsp } from './ocsp-status.js';
import { type Finding, inconclusive, type RevocationQuestion } from './question.js';
import { statusFromShards } from './shard-status.js';

export interface Verdict {
  readonly revocation: PathRevocation;
  /** Present when the rule is not met. */
  readonly failure?: Failure;
  readonly softFailures: readonly SoftFailure[];
}

type Findings = Record<RevocationSource, Finding>;
/** Each group must have a source that says good. */
type Needs = readonly (readonly RevocationSource[])[];

const SOURCES = ['crld', 'crl', 'ocsp'] as const;
const CRL_SOURCES = ['crld', 'crl'] as const;

const NEEDS: Record<Exclude<RevocationRule, 'none'>, Needs> = {
  crl: [CRL_SOURCES],
  ocsp: [['ocsp']],
  both: [CRL_SOURCES, ['ocsp']],
  either: [SOURCES],
  'if-declared': [SOURCES],
  'if-declared-soft': [SOURCES],
};

export async function checkRevocation(question: RevocationQuestion, rule: RevocationRule): Promise<Verdict> {
  if (rule === 'none') return { revocation: NOT_CHECKED, softFailures: [] };
  const { certificate } = question;
  const findings = await gather(question, NEEDS[rule]);
  const saying = (status: string) => SOURCES.filter((source) => findings[source]?.status === status);

  const listed = Object.values(findings).find((finding) => finding?.status === 'revoked');
  if (listed) {
    const message = `The certificate ${label(certificate)} was revoked at ${formatTime(listed.revokedAt)} (${listed.reason}).`;
    const revocation = { ...listed, sources: saying('revoked') };
    return { revocation, failure: { code: 'REVOKED', message }, softFailures: [] };
  }

  const unmet = unmetNeeds(NEEDS[rule], findings);
  if (unmet.length === 0) {
    const softFailures = findings.crl?.status === 'good' ? (findings.crl.softFailures ?? []) : [];
    return { revocation: { status: 'good', sources: saying('good') }, softFailures };
  }

  // Data that is about the certificate but unusable shows that it has a status, declared or not.
  const problems = inconclusive(
    unmet.map((source) => findings[source]).filter((finding) => finding?.status === 'unknown'),
  );
  if (rule.startsWith('if-declared') && !problems && !declaresSource(certificate)) {
    return { revocation: NOT_CHECKED, softFailures: [] };
  }
  const { code, message: cause } = problems ?? missingData(question, unmet);
  const message = `The revocation status of the certificate ${label(certificate)} is unknown. ${cause}`;
  const revocation = unknown(code, message);
  return rule === 'if-declared-soft'
    ? { revocation, softFailures: [{ subject: certificate.subject.toString(), code, message }] }
    : { revocation, failure: { code, message }, softFailures: [] };
}

/** Everything at hand is consulted, since any of it may revoke. The network is asked only for what is still needed. */
async function gather(question: RevocationQuestion, needs: Needs): Promise<Findings> {
  const findings: Findings = {
    crld: await statusFromShards(question),
    crl: await statusFromCrls(question),
    ocsp: await statusFromOcsp(question, checkResponder),
  };
  const isNeeded = (source: RevocationSource) =>
    !Object.values(findings).some((finding) => finding?.status === 'revoked') &&
    unmetNeeds(needs, findings).includes(source);
  if (isNeeded('ocsp')) findings.ocsp = (await fetchOcspStatus(question, checkResponder)) ?? findings.ocsp;
  if (isNeeded('crl')) findings.crl = (await fetchCrlStatus(question)) ?? findings.crl;
  return findings;
}

function unmetNeeds(needs: Needs, findings: Findings): RevocationSource[] {
  return needs.filter((group) => !group.some((source) => findings[source]?.status === 'good')).flat();
}

/** A responder with a distribution point is judged by its CRL, which it cannot sign itself. */
const checkResponder: ResponderCheck = async (responder, question) => {
  question.context.budget.spend('steps');
  const rule = responder.distributionPoints.length > 0 ? 'crl' : 'if-declared';
  const pending = [...question.pending, responder];
  return (await checkRevocation({ ...question, certificate: responder, pending }, rule)).failure;
};

function declaresSource(certificate: Certificate): boolean {
  return certificate.distributionPoints.length > 0 || accessUrlsOf(certificate).ocsp.length > 0;
}

function missingData({ certificate, context }: RevocationQuestion, unmet: readonly RevocationSource[]): Failure {
  const delegates = certificate.distributionPoints.flatMap(({ crlIssuer }) => crlIssuer);
  const crlIssuers = unmet.includes('crl') ? [...delegates, directoryName(certificate.issuer)] : [];
  const nearMiss = context.options.crls?.find(({ issuer }) => shareAName(crlIssuers, [directoryName(issuer)]));
  if (nearMiss) return notCovering(nearMiss);
  const wanted = [
    crlIssuers[0] && `CRL of "${printable(formatGeneralName(crlIssuers[0]))}"`,
    unmet.includes('ocsp') && 'OCSP response',
  ];
  const fix = !context.downloads && declaresSource(certificate) ? 'Pass one, or turn on fetch.' : 'Pass one.';
  return {
    code: 'NO_REVOCATION_DATA',
    message: `There is no ${wanted.filter(Boolean).join(' and no ')} for it. ${fix}`,
  };
}
