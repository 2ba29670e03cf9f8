import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { validateChain } from '../../src/chain/validate-chain.js';
import { publicKeyOf } from '../../src/pki/certificates/certificate.js';
import { Tag } from '../../src/pki/der/reader.js';
import { integer, sequence } from '../../src/pki/der/writer.js';
import { toPem } from '../../src/pki/files/pem.js';
import { readCertificates } from '../../src/pki/files/read.js';
import { encodeOcspRequest, isAnswerAbout, namesResponder, readOcspResponses } from '../../src/pki/ocsp.js';
import { isSignedBy } from '../../src/pki/signatures/signature.js';
import { DAY, MINUTE } from '../../src/pki/time.js';
import { findCorpus, findProgram } from '../support/environment.js';
import { ocspResponse, startOpensslResponder } from '../support/ocsp-responder.js';
import { startOrigin } from '../support/origin.js';
import { newCa, newKeys, REVOKED_AT } from '../support/pki.js';
import { hierarchy, LOOPBACK, ocspAt, outcome, POINT, RESPONDER, UNKNOWN_CRITICAL } from './fixtures.js';

const UNUSABLE = 'UNUSABLE_OCSP_RESPONSE';
const revocation = { leaf: 'ocsp' };

describe('an OCSP response', () => {
  const { root, ca, leaf, validate } = hierarchy();
  const { serial } = leaf;
  const good = (options) => ocspResponse(ca, [{ serial }], options);
  const byDelegate = (options, issuer = ca) =>
    good({ signer: issuer.issue('Responder', { ...RESPONDER, ...options }) });
  const held = ocspResponse(ca, [
    { serial, status: 'revoked', reason: 'certificateHold', thisUpdate: Date.now() - DAY },
  ]);
  const lapsed = ca.issue('Responder', { ...RESPONDER, notAfter: Date.now() - DAY });

  test.each([
    ['in PEM', toPem('OCSP RESPONSE', good()), 'valid'],
    ['in base64', good().toString('base64'), 'valid'],
    ['that is none', '<html>', 'WRONG_KIND'],
    ['with a SHA-256 identifier', ocspResponse(ca, [{ serial, hash: 'sha256' }]), 'valid'],
    ['among other answers', ocspResponse(ca, [{ serial: 1n, status: 'revoked' }, { serial }]), 'valid'],
    ['that contradicts itself', ocspResponse(ca, [{ serial }, { serial, status: 'revoked' }]), 'REVOKED'],
    ['about another serial', ocspResponse(ca, [{ serial: 1n }]), 'NO_REVOCATION_DATA'],
    ['about another key of that name', ocspResponse(newCa('CA'), [{ serial }]), 'NO_REVOCATION_DATA'],
    ['that says unknown', ocspResponse(ca, [{ serial, status: 'unknown' }]), 'UNKNOWN_TO_RESPONDER'],
    ['that is forged', good({ keys: newKeys() }), UNUSABLE],
    ['signed with SHA-1', good({ hash: 'sha1' }), UNUSABLE],
    ['with an unknown critical extension', good({ extensions: [UNKNOWN_CRITICAL] }), UNUSABLE],
    ['with one on its answer', ocspResponse(ca, [{ serial, extensions: [UNKNOWN_CRITICAL] }]), UNUSABLE],
    ['with a hold', held, 'REVOKED'],
    ['that releases a hold', [held, good()], 'valid'],
    ['of a delegate', byDelegate({}), 'valid'],
    ['of the leaf itself', good({ signer: leaf }), UNUSABLE],
    ['of a delegate for any purpose', byDelegate({ purposes: ['2.5.29.37.0'] }), UNUSABLE],
    ["of another CA's delegate", byDelegate({}, root), UNUSABLE],
    ["of a namesake's delegate", byDelegate({}, newCa('CA')), UNUSABLE],
    ['that an expired delegate backdates', good({ signer: lapsed, producedAt: Date.now() - 2 * DAY }), UNUSABLE],
  ])('%s', async (_, ocspResponses, expected) => {
    expect(await outcome(validate({ ocspResponses, revocation }))).toBe(expected);
  });

  test('needs a delegate without ocsp-nocheck to be good itself', async () => {
    const signer = ca.issue('Responder', { ...RESPONDER, extensions: [], points: [POINT] });
    const ocspResponses = ocspResponse(ca, [{ serial }, { serial: signer.serial }], { signer });
    const under = (crls) => outcome(validate({ ocspResponses, crls, revocation }));
    expect(await under(ca.crl())).toBe('valid');
    expect(await under(ca.crl([signer.serial]))).toBe(UNUSABLE);
    expect(await under([])).toBe(UNUSABLE);
  });

  test('that is a refusal says so, and does not spoil a CRL', async () => {
    const tryLater = sequence(integer(3, Tag.Enumerated));
    const origin = await startOrigin({ '/': tryLater });
    const target = ca.issue('leaf', { extensions: [ocspAt(origin.url('/'))] });
    expect(await validate({ fetch: LOOPBACK }, target)).toMatchObject({
      code: UNUSABLE,
      message: expect.stringMatching(/tryLater/),
    });
    expect(await outcome(validate({ ocspResponses: tryLater, crls: ca.crl() }, target))).toBe('valid');
  });
});

describe.skipIf(!findProgram('openssl'))('against openssl ocsp', () => {
  async function setUp(optionsFor = () => ({})) {
    const { ca, validate } = hierarchy();
    const responder = await startOpensslResponder(ca, optionsFor(ca));
    const leaf = ca.issue('leaf', { extensions: [ocspAt(responder.url)] });
    const check = (fetch) => validate({ fetch: { ...LOOPBACK, ...fetch } }, leaf);
    return { ca, leaf, responder, check, validate };
  }

  test.each([
    ['the CA', () => ({})],
    ['the CA, named by its key', () => ({ flags: ['-resp_key_id', '-resp_no_certs'] })],
    ['a delegate', (ca) => ({ signer: ca.issue('Responder', { ...RESPONDER, keyType: 'rsa' }) })],
  ])('signing as %s', async (_, optionsFor) => {
    const { leaf, responder, check } = await setUp(optionsFor);
    expect(await outcome(check())).toBe('UNKNOWN_TO_RESPONDER');
    responder.setStatus(leaf, 'good');
    expect((await check({ ocspNonce: 'required' })).path[0].revocation).toEqual({ status: 'good', sources: ['ocsp'] });
    responder.setStatus(leaf, 'superseded');
    expect((await check()).path[0].revocation).toMatchObject({
      status: 'revoked',
      reason: 'superseded',
      revokedAt: REVOKED_AT,
    });
    expect(responder.origin.requests.map(({ headers }) => headers['content-type'])).toEqual(
      Array(3).fill('application/ocsp-request'),
    );
  });

  test('a replay is refused, and an answer with no nonce only on request', async () => {
    const { ca, leaf, responder, check } = await setUp();
    const replay = (nonce) => {
      const request = encodeOcspRequest(readCertificates(leaf.der)[0], readCertificates(ca.der)[0].spki, nonce);
      responder.origin.set('/ocsp', responder.respond(request));
    };
    responder.setStatus(leaf, 'good');
    replay(Buffer.alloc(32));
    expect((await check()).message).toMatch(/replay/);
    expect(await outcome(check({ ocspNonce: 'none' }))).toBe('valid');
    replay(undefined);
    expect(await outcome(check())).toBe('valid');
    expect(await outcome(check({ ocspNonce: 'required' }))).toBe(UNUSABLE);
  });

  test('one response answers for several certificates', async () => {
    const { ca, leaf, responder, validate } = await setUp();
    const other = ca.issue('other');
    responder.setStatus(leaf, 'good');
    responder.setStatus(other, 'keyCompromise');
    const serials = [leaf, other].flatMap(({ serial }) => ['-serial', String(serial)]);
    responder.folder.openssl('ocsp', '-issuer', 'ca.pem', '-sha256', ...serials, '-reqout', 'both');
    const ocspResponses = responder.respond(readFileSync(responder.folder.path('both')));
    expect(await outcome(validate({ ocspResponses }, leaf))).toBe('valid');
    expect(await outcome(validate({ ocspResponses }, other))).toBe('REVOKED');
  });
});

const folder = findCorpus('signed');

describe.skipIf(!folder)('responses of real CAs', () => {
  const read = ({ file }) => readFileSync(join(folder, file));
  const entries = folder ? JSON.parse(read({ file: 'manifest.json' })).ocsp : [];

  test.each(entries)('$file is read as published', (expected) => {
    const [response] = readOcspResponses(read(expected));
    const [issuer] = readCertificates(read(expected.issuer));
    const signer = [issuer, ...response.certificates].find((candidate) => namesResponder(response, candidate));
    expect(isSignedBy(response, publicKeyOf(signer))).toBe(true);
    expect(response.answers).toMatchObject(
      expected.responses.map(({ serial, status, revokedAt, reason, thisUpdate, nextUpdate }) => ({
        serial: BigInt(serial),
        status,
        revocation: revokedAt ? { revokedAt: new Date(revokedAt), reason: reason ?? 'unspecified' } : undefined,
        thisUpdate: Date.parse(thisUpdate),
        nextUpdate: Date.parse(nextUpdate),
      })),
    );
    for (const answer of response.answers) {
      expect(isAnswerAbout(answer, { serial: answer.serial, issuer: issuer.subject }, issuer.spki)).toBe(true);
    }
  });

  // A precertificate is poisoned with a critical extension, so that it validates nowhere.
  const withCertificate = entries.filter(({ cert }) => cert && !cert.source.includes('precert'));

  test.each(withCertificate)('$file shows its certificate good, until it expires', async (entry) => {
    const options = { anchors: read(entry.issuer), ocspResponses: read(entry), algorithms: 'any', revocation };
    const at = (time) => validateChain(read(entry.cert), { ...options, at: Date.parse(time) + MINUTE });
    expect((await at(entry.producedAt)).message).toBeUndefined();
    expect(await outcome(at(entry.responses[0].nextUpdate))).toBe('STALE');
  });
});
