// RFC 6960 §3.2: what a client must confirm before it accepts a response.
import { CrldError, type Failure } from '../../errors/crld-error.js';
import { redactUrl } from '../../fetch/url.js';
import { sameBytes } from '../../pki/bytes.js';
import { accessUrlsOf, allowsUsage, type Certificate } from '../../pki/certificates/certificate.js';
import { decodeExtension, Ext, unknownCritical } from '../../pki/certificates/extensions.js';
import { octetString } from '../../pki/der/writer.js';
import { type BasicOcspResponse, isAnswerAbout, namesResponder, type OcspAnswer, OcspOid } from '../../pki/ocsp.js';
import { printable } from '../../pki/text.js';
import { recover } from '../budget.js';
import { asIssuer } from '../building/path.js';
import { refuse, requireUsable } from '../checks/check-path.js';
import { requireKeyUsage, requirePurpose } from '../checks/usage.js';
import type { OcspExchange } from './downloads.js';
import { type Finding, inconclusive, isConclusive, type RevocationQuestion, revoked } from './question.js';
import type { Timeline } from './timeline.js';

/** Why a delegated responder may have been revoked, if it may. */
export type ResponderCheck = (responder: Certificate, question: RevocationQuestion) => Promise<Failure | undefined>;

/** An authentic answer about the certificate, and why it cannot show it to be good. */
type Reading = OcspAnswer & { readonly objection: Failure | undefined };

const UNDERSTOOD = new Set<string>([OcspOid.nonce, OcspOid.archiveCutoff, Ext.reasonCode, Ext.invalidityDate]);

/** What the responses passed in say. */
export function statusFromOcsp(question: RevocationQuestion, checkResponder: ResponderCheck): Promise<Finding> {
  const exchanges = (question.context.options.ocspResponses ?? []).map((response) => ({ response }));
  return consult(exchanges, question, checkResponder);
}

/** Asks the certificate's responders in turn until one settles it. */
export async function fetchOcspStatus(question: RevocationQuestion, checkResponder: ResponderCheck): Promise<Finding> {
  const { downloads } = question.context;
  if (!downloads) return undefined;
  const problems: Failure[] = [];
  for (const url of downloads.fetchable(accessUrlsOf(question.certificate).ocsp)) {
    const { items, failure } = await downloads.ocsp(url, question);
    const finding = await consult(items, question, checkResponder);
    if (isConclusive(finding)) return finding;
    problems.push(finding?.status === 'unknown' ? finding : (failure ?? unanswered(url, items)));
  }
  return inconclusive(problems);
}

async function consult(
  exchanges: readonly OcspExchange[],
  question: RevocationQuestion,
  checkResponder: ResponderCheck,
): Promise<Finding> {
  const { certificate, issuer, context } = question;
  const readings: Reading[] = [];
  const problems: Failure[] = [];
  for (const { response, nonce } of exchanges) {
    if ('refusal' in response) continue;
    context.budget.spend('comparisons', response.answers.length);
    const answers = response.answers.filter((answer) => isAnswerAbout(answer, certificate, issuer.spki));
    if (answers.length === 0) continue;
    try {
      for (const part of [response, ...answers]) requireUnderstood(part);
      await requireAuthorisedSigner(response, question, checkResponder);
      const replay = nonceFailure(response, nonce);
      readings.push(...answers.map((answer) => ({ ...answer, objection: replay ?? objectionTo(answer, question) })));
    } catch (error) {
      problems.push(unusable(`cannot be trusted. ${recover(error).message}`));
    }
  }
  return conclude(readings, problems, context.timeline);
}

function conclude(readings: readonly Reading[], problems: readonly Failure[], timeline: Timeline): Finding {
  const isReleased = (hold: Reading) =>
    readings.some((later) => later.status === 'good' && later.thisUpdate > hold.thisUpdate && timeline.isIssued(later));
  const listed = readings.filter((reading) => reading.revocation && timeline.isInEffect(reading.revocation, reading));
  const inForce = listed.find((reading) => reading.revocation?.reason !== 'certificateHold' || !isReleased(reading));
  if (inForce?.revocation) return revoked(inForce.revocation);
  if (readings.some((reading) => !reading.objection && !listed.includes(reading))) return { status: 'good' };
  return inconclusive([...readings.flatMap(({ objection }) => objection ?? []), ...problems]);
}

function objectionTo(answer: OcspAnswer, { certificate, context }: RevocationQuestion): Failure | undefined {
  if (answer.status === 'unknown') {
    return {
      code: 'UNKNOWN_TO_RESPONDER',
      message: 'The OCSP responder does not know the certificate. Ask its CA why.',
    };
  }
  const keepsExpiredSince = decodeExtension(answer.extensions, OcspOid.archiveCutoff, (reader) => reader.time());
  return context.timeline.objection({ ...answer, keepsExpiredSince }, certificate, 'The OCSP response');
}

/** §4.4.1. Older responders repeat the nonce without the OCTET STRING around it. */
function nonceFailure({ extensions }: BasicOcspResponse, nonce: OcspExchange['nonce']): Failure | undefined {
  if (!nonce) return undefined;
  const echo = extensions.get(OcspOid.nonce)?.value;
  if (!echo) return nonce.required ? unusable("lacks the request's nonce, which fetch.ocspNonce requires.") : undefined;
  const matches = sameBytes(echo, octetString(nonce.value)) || sameBytes(echo, nonce.value);
  return matches ? undefined : unusable("has another request's nonce, so it may be a replay.");
}

function requireUnderstood({ extensions }: BasicOcspResponse | OcspAnswer): void {
  const unknown = unknownCritical(extensions, UNDERSTOOD);
  if (unknown) throw new CrldError('UNKNOWN_CRITICAL_EXTENSION', `It has the unknown critical extension ${unknown}.`);
}

/** §4.2.2.2: the CA signs, or a responder that the CA's own key certified for it. */
async function requireAuthorisedSigner(
  response: BasicOcspResponse,
  question: RevocationQuestion,
  checkResponder: ResponderCheck,
) {
  const { issuer, context } = question;
  const delegates = [...response.certificates, ...context.store.byIssuer(issuer.subject)].map(asIssuer);
  context.budget.spend('comparisons', delegates.length);
  let problem: Failure | undefined;
  for (const signer of [issuer, ...delegates].filter((candidate) => namesResponder(response, candidate))) {
    try {
      const failure = context.signatures.failure(response, signer);
      if (failure) throw new CrldError(failure.code, `It ${failure.message}`);
      if (signer === issuer || !signer.certificate) return;
      return await requireDelegate(signer.certificate, response, question, checkResponder);
    } catch (error) {
      const failure = recover(error);
      problem ??= failure;
    }
  }
  const message = problem?.message ?? "Its signer is unknown. Add the responder's certificate to the intermediates.";
  throw new CrldError('UNUSABLE_OCSP_RESPONSE', message);
}

async function requireDelegate(
  responder: Certificate,
  { producedAt }: BasicOcspResponse,
  question: RevocationQuestion,
  checkResponder: ResponderCheck,
): Promise<void> {
  const { issuer, context, pending } = question;
  if (!responder.issuer.equals(issuer.subject)) {
    refuse(responder, {
      code: 'WRONG_ISSUER',
      message: `was not issued by "${issuer.subject}", so cannot answer for it.`,
    });
  }
  refuse(responder, context.signatures.failure(responder, issuer));
  requirePurpose(responder, 'OCSPSigning', 'leaf');
  if (!allowsUsage(responder, 'nonRepudiation')) requireKeyUsage(responder, 'digitalSignature');
  // The responder chooses producedAt, so that alone would let an expired key answer for ever.
  for (const time of [producedAt, Math.max(producedAt, context.timeline.at)]) requireUsable(responder, time);

  // §4.2.2.2.1. A responder whose own status is being looked up is answering about itself, as its CA arranged.
  const isAboutItself = pending.length > 0 && sameBytes(responder.der, question.certificate.der);
  if (responder.extensions.has(OcspOid.noCheck) || isAboutItself) return;
  if (pending.some(({ der }) => sameBytes(der, responder.der))) {
    refuse(responder, { code: 'UNUSABLE_OCSP_RESPONSE', message: 'is vouched for only by those it vouches for.' });
  }
  const failure = await checkResponder(responder, question);
  if (failure) throw new CrldError(failure.code, failure.message);
}

function unusable(clause: string): Failure {
  return { code: 'UNUSABLE_OCSP_RESPONSE', message: `The OCSP response ${clause}` };
}

function unanswered(url: string, [exchange]: readonly OcspExchange[]): Failure {
  const says =
    exchange && 'refusal' in exchange.response ? `says ${exchange.response.refusal}` : 'is about other certificates';
  return unusable(`from ${printable(redactUrl(url))} ${says}.`);
}
