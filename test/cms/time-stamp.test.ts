import { describe, expect, test } from 'vitest';
import { KEY_PURPOSES } from '../../src/chain/checks/usage.js';
import { readAnchors } from '../../src/chain/inputs.js';
import { readTimeStamp } from '../../src/cms/time-stamps/token.js';
import { validateTimeStamp } from '../../src/cms/time-stamps/validate.js';
import { verifyTimeStamp } from '../../src/cms/verify-signed.js';
import { Ext } from '../../src/pki/certificates/extensions.js';
import { constructed, DerReader, primitive, Tag } from '../../src/pki/der/reader.js';
import { bitMask, element, extension, flag, integer, oid, sequence } from '../../src/pki/der/writer.js';
import { toPem } from '../../src/pki/files/pem.js';
import { DAY, HOUR } from '../../src/pki/time.js';
import { ocspResponse } from '../support/ocsp-responder.js';
import { startOrigin } from '../support/origin.js';
import { dirName, forge, newCa } from '../support/pki.js';
import { issueTsa, TSA_POLICY } from '../support/tsa.js';
import {
  CONTENT,
  failure,
  hashOf,
  Oid,
  signedData,
  signerInfo,
  signingCertificate,
  token,
  tstInfo,
} from './fixtures.js';

const ago = (days) => Date.now() - days * DAY;
const root = newCa('Root', { notBefore: ago(2000) });
const tsa = issueTsa(root, { notBefore: ago(2000) });
const verify = (input, options) => verifyTimeStamp(input, { anchors: root.pem, data: CONTENT, ...options });
const response = (status, ...rest) => sequence(sequence(integer(status)), ...rest);

test('says what the token states, and who signed it', async () => {
  const accuracy = sequence(integer(1), integer(500, primitive(0)), integer(250, primitive(1)));
  const fields = [accuracy, flag(true), integer(-5), element(constructed(0), dirName('Test TSA'))];
  const second = new Date(ago(1)).toISOString().slice(0, 19);
  const stamp = token(tsa, { genTime: `${second.replace(/\D/g, '')}.579999Z`, fields });
  expect(await verify(stamp, { nonce: -5n, policy: TSA_POLICY })).toMatchObject({
    valid: true,
    genTime: new Date(`${second}.579Z`),
    accuracy: 1500.25,
    hashAlgorithm: 'sha256',
    digest: hashOf(CONTENT),
    policy: TSA_POLICY,
    serial: 7n,
    nonce: -5n,
    signer: { subject: 'CN=Test TSA' },
    path: [{ subject: 'CN=Test TSA' }, { isAnchor: true }],
  });
});

const contentOf = (der) => new DerReader(der, 'test').content(Tag.Sequence);
const indefinite = (der) => Buffer.concat([Buffer.of(Tag.Sequence, 0x80), contentOf(der), Buffer.of(0, 0)]);
const padded = (der) => Buffer.concat([Buffer.of(Tag.Sequence, 0x82, 0, contentOf(der).length), contentOf(der)]);

test.each(
  Object.entries({
    'a response': response(0, token(tsa)),
    'a response granted with changes': response(1, token(tsa)),
    PEM: toPem('PKCS7', token(tsa)),
    base64: token(tsa).toString('base64'),
    'indefinite lengths': indefinite(response(0, indefinite(token(tsa)))),
    'a padded length in what is signed': token(tsa, { content: padded(tstInfo()) }),
    'attribute certificates': token(tsa, { certificates: [element(constructed(1), integer(1)), tsa] }),
    'signing certificate v1': token(tsa, { ess: [signingCertificate(tsa, 'sha1')] }),
    'signing certificate v2 with SHA-512': token(tsa, { ess: [signingCertificate(tsa, 'sha512')] }),
    'an unknown extension': token(tsa, { fields: [element(constructed(1), extension('1.2.3', integer(1)))] }),
  }),
)('accepts %s', async (_, input) => {
  expect(await verify(input)).toMatchObject({ valid: true });
});

test('takes the certificates from the caller when the token has none', async () => {
  const bare = token(tsa, { certificates: [] });
  expect(await verify(bare)).toMatchObject(failure('UNKNOWN_SIGNER', /intermediates/));
  expect(await verify(bare, { intermediates: tsa.pem })).toMatchObject({ valid: true });
  expect(await verify(bare, { anchors: tsa.pem })).toMatchObject({ valid: true });
});

const withPurposes = (names, critical) =>
  root.issue('TSA', {
    extensions: [extension(Ext.extKeyUsage, sequence(...names.map((name) => oid(KEY_PURPOSES[name]))), critical)],
  });
const signer = () => signerInfo(tsa, { content: tstInfo(), contentType: Oid.tstInfo });
const confined = root.issueCa('Mail CA', { purposes: [KEY_PURPOSES.emailProtection] });
const underConfined = issueTsa(confined);

test.each([
  ['other data', 'DIGEST_MISMATCH', token(tsa), { data: 'other' }],
  ['another digest', 'DIGEST_MISMATCH', token(tsa), { data: undefined, digest: hashOf('other') }],
  ['another nonce', 'NONCE_MISMATCH', token(tsa, { fields: [integer(255)] }), { nonce: -1n }],
  ['no nonce', 'NONCE_MISMATCH', token(tsa), { nonce: 0n }],
  ['another policy', 'NO_ACCEPTABLE_POLICY', token(tsa), { policy: '1.2.3' }],
  ['another anchor', 'UNKNOWN_ISSUER', token(tsa), { anchors: newCa('Other').pem }],
  ['a forgery', 'BAD_SIGNATURE', forge(token(tsa))],
  ['no signing certificate', 'BAD_ATTRIBUTES', token(tsa, { ess: [] })],
  ['another signing certificate v1', 'WRONG_SIGNER', token(tsa, { ess: [signingCertificate(root, 'sha1')] })],
  ['another signing certificate v2', 'WRONG_SIGNER', token(tsa, { ess: [signingCertificate(root)] })],
  [
    'v1 and v2 at odds',
    'WRONG_SIGNER',
    token(tsa, { ess: [signingCertificate(root, 'sha1'), signingCertificate(tsa)] }),
  ],
  ['another name', 'WRONG_SIGNER', token(tsa, { fields: [element(constructed(0), dirName('Other'))] })],
  ['no key purpose', 'WRONG_PURPOSE', token(root.issue())],
  ['a purpose that is not critical', 'WRONG_PURPOSE', token(withPurposes(['timeStamping'], false))],
  ['a second purpose', 'WRONG_PURPOSE', token(withPurposes(['timeStamping', 'serverAuth'], true))],
  ['a CA for another purpose', 'WRONG_PURPOSE', token(underConfined, { certificates: [underConfined, confined] })],
  ['a SHA-1 imprint', 'WEAK_ALGORITHM', token(tsa, { imprint: 'sha1' })],
  ['a SHA-1 signature', 'WEAK_ALGORITHM', token(tsa, { hash: 'sha1' })],
  ['a time to come', 'TIME_STAMP_FROM_FUTURE', token(tsa, { genTime: Date.now() + HOUR })],
  ['a thirteenth month', 'MALFORMED', token(tsa, { genTime: '20241301000000Z' })],
  ['a time without a zone', 'MALFORMED', token(tsa, { genTime: '20240101000000' })],
  ['version 2', 'MALFORMED', token(tsa, { version: 2 })],
  ['two signers', 'MALFORMED', token(tsa, { signers: [signer(), signer()] })],
  ['a grant without a token', 'MALFORMED', response(0)],
  ['a refusal with a token', 'TIME_STAMP_REFUSED', response(2, token(tsa))],
  ['two tokens', 'MALFORMED', Buffer.concat([token(tsa), token(tsa)])],
  ['a signed message', 'WRONG_KIND', signedData(tsa)],
  ['a certificate', 'WRONG_KIND', tsa.der],
  [
    'a critical extension',
    'UNKNOWN_CRITICAL_EXTENSION',
    token(tsa, { fields: [element(constructed(1), extension('1.2.3', integer(1), true))] }),
  ],
])('refuses %s with %s', async (_, code, input, options = {}) => {
  expect(await verify(input, options)).toMatchObject(failure(code));
});

test("gives an authority's reasons for a refusal, as harmless text", async () => {
  const text = sequence(element(Tag.Utf8String, Buffer.from('No.\n\x1b[2J')));
  const { message } = await verify(sequence(sequence(integer(2), text, bitMask((1 << 2) | (1 << 25)))));
  expect(message).toContain('(rejection, badRequest, systemFailure): "No.\\u000a\\u001b[2J"');
});

test('lifts the ban on weak algorithms when told to', async () => {
  const weak = token(tsa, { imprint: 'sha1', hash: 'sha1' });
  expect(await verify(weak, { algorithms: 'any' })).toMatchObject({ valid: true });
});

test("judges the chain at the token's time", async () => {
  const retired = issueTsa(root, { notBefore: ago(20), notAfter: ago(10) });
  expect(await verify(token(retired, { genTime: ago(15) }))).toMatchObject({ valid: true });
  expect(await verify(token(retired, { genTime: ago(5) }))).toMatchObject(failure('EXPIRED'));
  expect(await verify(token(retired, { genTime: ago(25) }))).toMatchObject(failure('NOT_YET_VALID'));
});

test('reads no clock but the one it is given', async () => {
  const stamp = readTimeStamp(token(tsa, { genTime: ago(2) }));
  const at = (now) => validateTimeStamp(stamp, { data: CONTENT }, { anchors: readAnchors(root.pem) }, { now });
  expect(await at(ago(1))).toMatchObject({ valid: true });
  expect(await at(ago(3))).toMatchObject(failure('TIME_STAMP_FROM_FUTURE'));
});

test.each([{ data: undefined }, { digest: hashOf(CONTENT) }, { at: new Date() }, { nonce: 5 }, { anchors: [] }])(
  'throws on the options %o',
  async (options) => {
    await expect(verify(token(tsa), options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  },
);

describe("the authority's revocation", () => {
  const old = token(tsa, { genTime: ago(10) });
  const entry = (reason, { serial } = tsa) => ({ serial, reason, revokedAt: new Date(ago(5)) });

  test("must be known by default, and today's CRL will do", async () => {
    const stamp = token(issueTsa(root, { points: ['http://127.0.0.1/root.crl'] }), { genTime: ago(10) });
    const crls = root.crl();
    expect(await verify(stamp)).toMatchObject(failure('NO_REVOCATION_DATA'));
    expect(await verify(stamp, { revocation: 'none' })).toMatchObject({ valid: true });
    expect(await verify(stamp, { crls })).toMatchObject({ valid: true, signer: { revocation: { status: 'good' } } });
    const revocation = { freshness: { retroactive: false } };
    expect(await verify(stamp, { crls, revocation })).toMatchObject(failure('REVOCATION_DATA_TOO_NEW'));
  });

  test.each(['superseded', 'cessationOfOperation', 'affiliationChanged'])(
    'as %s spares earlier tokens',
    async (why) => {
      const crls = root.crl([entry(why)]);
      expect(await verify(old, { crls })).toMatchObject({ valid: true });
      expect(await verify(token(tsa), { crls })).toMatchObject(failure('REVOKED'));
    },
  );

  test.each(['keyCompromise', undefined])('with the reason %s voids every token', async (why) => {
    const earlier = root.crl([], { thisUpdate: ago(11), nextUpdate: ago(9) });
    expect(await verify(old, { crls: [earlier, root.crl([entry(why)])] })).toMatchObject(failure('REVOKED'));
  });

  test('voids every token when OCSP reports the compromise', async () => {
    const ocspResponses = ocspResponse(root, [{ ...entry('keyCompromise'), status: 'revoked' }]);
    expect(await verify(old, { ocspResponses })).toMatchObject(failure('REVOKED'));
  });

  test('voids every token when its CA is compromised', async () => {
    const ca = root.issueCa('CA');
    const options = { intermediates: ca.pem, crls: root.crl([entry('cACompromise', ca)]) };
    expect(await verify(token(issueTsa(ca), { genTime: ago(10) }), options)).toMatchObject(failure('REVOKED'));
  });

  test('is not hidden by an old CRL in a backdated token', async () => {
    const origin = await startOrigin();
    const stolen = issueTsa(root, { points: [origin.url('/crl')] });
    const crls = [root.crl([], { thisUpdate: ago(11), nextUpdate: ago(9) })];
    origin.set('/crl', root.crl([entry('keyCompromise', stolen)]));
    const result = await verify(token(stolen, { genTime: ago(10), crls }), { fetch: { allowedHosts: ['127.0.0.1'] } });
    expect(result).toMatchObject(failure('REVOKED'));
  });
});
