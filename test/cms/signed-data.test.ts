import { generateKeyPairSync } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { KEY_PURPOSES } from '../../src/chain/checks/usage.js';
import { verifySignedData } from '../../src/cms/verify-signed.js';
import { constructed, Tag } from '../../src/pki/der/reader.js';
import { bitString, element, integer, octetString, oid, sequence, time } from '../../src/pki/der/writer.js';
import { toPem } from '../../src/pki/files/pem.js';
import { splitPublicKey } from '../../src/pki/signatures/public-key.js';
import { DAY, HOUR } from '../../src/pki/time.js';
import { forge, newCa } from '../support/pki.js';
import { issueTsa } from '../support/tsa.js';
import {
  attribute,
  CONTENT,
  failure,
  hashAlgorithm,
  hashOf,
  Oid,
  signedData,
  signerInfo,
  signingCertificate,
  stampedBy,
} from './fixtures.js';

const ago = (days) => Math.floor(Date.now() / HOUR) * HOUR - days * DAY;
const root = newCa('Root');
const alice = root.issue('Alice');
const bob = root.issue('Bob');
const verify = (input, options) => verifySignedData(input, { anchors: root.pem, ...options });
const adding = (...more) => ({ attributes: (required) => [...required, ...more] });
const ECDSA_SHA256 = '1.2.840.10045.4.3.2';
const protecting = (hash, signature) =>
  adding(attribute(Oid.algorithmProtection, sequence(hashAlgorithm(hash), element(constructed(1), oid(signature)))));

test('gives the content, the signer among the other certificates, the path and the time', async () => {
  const ca = root.issueCa('CA');
  const carol = ca.issue('Carol', { serial: bob.serial });
  const at = new Date(ago(1));
  expect(await verify(signedData(carol, { certificates: [bob, root, ca, carol, alice] }), { at })).toMatchObject({
    valid: true,
    content: CONTENT,
    contentType: Oid.data,
    signer: { subject: 'CN=Carol' },
    path: [{ subject: 'CN=Carol' }, { subject: 'CN=CA' }, { subject: 'CN=Root' }],
    time: at,
    timeSource: 'at',
    timeStamps: [],
  });
});

test.each([
  ['PEM', `Signed by Alice\n\n${alice.pem}${toPem('CMS', signedData(alice))}`],
  ['a detached signature', signedData(alice, { detached: true }), { data: CONTENT.toString() }],
  ['empty content', signedData(alice, { content: Buffer.alloc(0) })],
  ['a key identifier', signedData(alice, { byKeyId: true, certificates: [bob, alice] })],
  ['a certificate from the caller', signedData(alice, { certificates: [] }), { intermediates: alice.pem }],
  ['an unreadable certificate beside it', signedData(alice, { certificates: [sequence(integer(1)), alice] })],
  ['unsorted attributes', signedData(alice, { attributes: (required) => required.toReversed() })],
  ['no attributes', signedData(alice, { attributes: null })],
  ['protected algorithms', signedData(alice, protecting('sha256', ECDSA_SHA256))],
  ['Ed25519', signedData(root.issue('Ed', { keyType: 'ed25519' }), { digest: 'sha512' })],
  ['a key for non-repudiation only', signedData(root.issue('Notary', { keyUsage: 0b10 }))],
  ['SHA-1 when told to', signedData(alice, { hash: 'sha1' }), { algorithms: 'any' }],
])('accepts %s', async (_, input, options = {}) => {
  expect(await verify(input, options)).toMatchObject({ valid: true, timeSource: 'now' });
});

const signingTime = (when) => attribute(Oid.signingTime, time(when));
const digest = octetString(hashOf(CONTENT));
const editing = (attributes) => signedData(alice, { attributes });
const aliceAs = (options) => signedData(alice, { ...options, signers: [signerInfo(alice)] });

test.each([
  ['changed content', 'DIGEST_MISMATCH', aliceAs({ content: Buffer.from('Pay the bearer 99.') })],
  ['other data', 'DIGEST_MISMATCH', signedData(alice, { detached: true }), { data: 'other' }],
  ['other data beside attached content', 'DIGEST_MISMATCH', signedData(alice), { data: 'other' }],
  ['other data, no attributes', 'BAD_SIGNATURE', signedData(alice, { detached: true, attributes: null }), { data: '' }],
  ['no data', 'NO_CONTENT', signedData(alice, { detached: true })],
  ['a forgery', 'BAD_SIGNATURE', forge(signedData(alice))],
  ["another's key", 'BAD_SIGNATURE', signedData(alice, { key: bob.keys.privateKey, certificates: [bob, alice] })],
  ['no certificate', 'UNKNOWN_SIGNER', signedData(alice, { certificates: [bob] })],
  ['no signer', 'UNSIGNED', signedData(alice, { signers: [], detached: true })],
  ['no content type', 'BAD_ATTRIBUTES', editing(([, hash]) => [hash])],
  ['no digest', 'BAD_ATTRIBUTES', editing(([type]) => [type])],
  ['an empty set of attributes', 'BAD_ATTRIBUTES', editing(() => [])],
  ['two content types', 'BAD_ATTRIBUTES', editing(([type, hash]) => [type, type, hash])],
  ['two digests', 'BAD_ATTRIBUTES', editing(([type, hash]) => [type, hash, hash])],
  ['two values', 'BAD_ATTRIBUTES', editing(([type]) => [type, attribute(Oid.messageDigest, digest, digest)])],
  ['two signing times', 'BAD_ATTRIBUTES', signedData(alice, adding(signingTime(0), signingTime(1000)))],
  ['a changed content type', 'BAD_ATTRIBUTES', aliceAs({ contentType: '1.2.3' })],
  ['an unsigned content type', 'BAD_ATTRIBUTES', signedData(alice, { contentType: '1.2.3', attributes: null })],
  ['a changed digest algorithm', 'BAD_ATTRIBUTES', signedData(alice, protecting('sha512', ECDSA_SHA256))],
  ['a changed signature algorithm', 'BAD_ATTRIBUTES', signedData(alice, protecting('sha256', '1.3.101.112'))],
  ['another signing certificate', 'WRONG_SIGNER', signedData(alice, adding(signingCertificate(bob)))],
  ['a SHA-1 digest', 'WEAK_ALGORITHM', signedData(alice, { digest: 'sha1' })],
  ['a SHA-1 signature', 'WEAK_ALGORITHM', signedData(alice, { hash: 'sha1', digest: 'sha256' })],
  ['a short key', 'WEAK_ALGORITHM', signedData(root.issue('Old', { keyType: 'rsa1024' }))],
  ['a key for encryption', 'WRONG_KEY_USAGE', signedData(root.issue('Box', { keyUsage: 0b1_0000 }))],
  ['another anchor', 'UNKNOWN_ISSUER', signedData(alice), { anchors: newCa('Other').pem }],
  ['a signer that its own CRL revokes', 'REVOKED', signedData(alice, { crls: [root.crl([alice.serial])] })],
  ['a revoked signer', 'REVOKED', signedData(alice, { crls: [root.crl()] }), { crls: root.crl([alice.serial]) }],
  ['an unknown status', 'NO_REVOCATION_DATA', signedData(alice), { revocation: 'require' }],
  ['a lacking policy', 'NO_ACCEPTABLE_POLICY', signedData(alice), { explicitPolicy: true }],
  ['half a message', 'TRUNCATED', signedData(alice).subarray(0, 300)],
  ['two messages', 'MALFORMED', toPem('CMS', signedData(alice)).repeat(2)],
  ['a certificate', 'WRONG_KIND', alice.pem],
])('refuses %s with %s', async (_, code, input, options = {}) => {
  expect(await verify(input, options)).toMatchObject(failure(code));
});

test('refuses signed attributes that are passed off as the content', async () => {
  const content = element(Tag.Set, attribute(Oid.contentType, oid(Oid.data)), attribute(Oid.messageDigest, digest));
  expect(await verify(signedData(alice, { content, attributes: null }))).toMatchObject(failure('BAD_ATTRIBUTES'));
});

test('is not misled by certificates that share an identifier', async () => {
  const lookAlike = newCa('Root').issue('Mallory', { serial: alice.serial });
  const expired = root.issue('Alice', { keys: alice.keys, notAfter: ago(1) });
  const certificates = [lookAlike, expired, alice];
  for (const byKeyId of [false, true]) {
    const message = signedData(alice, { byKeyId, certificates });
    expect(await verify(message)).toMatchObject({ valid: true, signer: { pem: alice.pem } });
    expect(await verify(message, { crls: root.crl([alice.serial]) })).toMatchObject(failure('REVOKED'));
  }
});

test("takes a DSA key's parameters from its validated issuer", async () => {
  const { ca, leaf } = dsaPair();
  const message = signedData(leaf);
  expect(await verify(message, { anchors: ca.pem })).toMatchObject({ valid: true });
  expect(await verify(forge(message), { anchors: ca.pem })).toMatchObject(failure('BAD_SIGNATURE'));
});

/** A CA, and a certificate for the same key that leaves its parameters out. */
function dsaPair() {
  const keys = generateKeyPairSync('dsa', { modulusLength: 2048 });
  const { algorithm, key } = splitPublicKey(keys.publicKey.export({ type: 'spki', format: 'der' }));
  const publicKey = { export: () => sequence(sequence(oid(algorithm.oid)), bitString(key)) };
  const ca = newCa('DSA CA', { keys });
  return { ca, leaf: ca.issue('DSA leaf', { keys: { ...keys, publicKey } }) };
}

test('reads large content, and large CRLs in the message and in its attributes', async () => {
  const crl = root.crl(Array.from({ length: 20_000 }, (_, index) => 1_000_000 + index));
  const content = Buffer.alloc(20 * 2 ** 20, 'x');
  const message = signedData(alice, { content, crls: [crl], ...adding(attribute('1.2.3', crl)) });
  const result = await verify(message, { revocation: 'require' });
  expect(result.valid && content.equals(result.content)).toBe(true);
});

test('needs every signer to verify, within one budget', async () => {
  const message = signedData(alice, { certificates: [alice, bob], signers: [signerInfo(alice), signerInfo(bob)] });
  const signatures = [{ signer: { subject: 'CN=Alice' } }, { signer: { subject: 'CN=Bob' } }];
  expect(await verify(message)).toMatchObject({ valid: true, signatures });
  expect(await verify(message, { crls: root.crl([bob.serial]) })).toMatchObject(failure('REVOKED', /^Signer 2 of 2/));
  expect(await verify(message, { budget: { signatures: 3 } })).toMatchObject(failure('BUDGET_EXCEEDED'));
});

test.each([{ data: 5 }, { content: '' }, { timeStamps: true }, { timeStamps: { anchors: [] } }])(
  'throws on the options %j',
  async (options) => {
    await expect(verify(signedData(alice), options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  },
);

describe('the time of a signature', () => {
  const tsa = issueTsa(root);
  const expired = root.issue('Expired', { notAfter: ago(5), purposes: [KEY_PURPOSES.codeSigning] });
  const stamped = (identity, ...stamps) => signedData(identity, { unsigned: stampedBy(tsa, ...stamps) });
  const early = { genTime: ago(10) };

  test("is never the signer's own word", async () => {
    const message = signedData(expired, adding(signingTime(ago(10))));
    expect(await verify(message)).toMatchObject({ ...failure('EXPIRED'), timeSource: 'now' });
  });

  test('is that of the earliest valid time stamp', async () => {
    const message = stamped(expired, { genTime: ago(1) }, { genTime: ago(20), data: 'other' }, early);
    expect(await verify(message, { extendedKeyUsage: ['codeSigning'] })).toMatchObject({
      valid: true,
      time: new Date(early.genTime),
      timeSource: 'time-stamp',
      timeStamps: [{ valid: true }, failure('DIGEST_MISMATCH'), { valid: true, signer: { subject: 'CN=Test TSA' } }],
    });
  });

  test('is `at` only if that is earlier, or time stamps are turned off', async () => {
    const message = stamped(expired, early);
    expect(await verify(message, { at: ago(1) })).toMatchObject({ valid: true, timeSource: 'time-stamp' });
    expect(await verify(message, { at: ago(15) })).toMatchObject({ valid: true, timeSource: 'at' });
    expect(await verify(message, { timeStamps: false })).toMatchObject({ ...failure('EXPIRED'), timeStamps: [] });
  });

  test.each([
    ['DIGEST_MISMATCH', stampedBy(tsa, { ...early, data: CONTENT })],
    ['WRONG_PURPOSE', stampedBy(bob, early)],
    ['UNKNOWN_ISSUER', stampedBy(issueTsa(newCa('Other')), early)],
    ['WRONG_KIND', () => [attribute(Oid.timeStampToken, integer(1))]],
  ])('is now if the time stamp fails with %s, and the result says so', async (code, unsigned) => {
    const when = { timeSource: 'now', timeStamps: [failure(code)] };
    expect(await verify(signedData(alice, { unsigned }))).toMatchObject({ valid: true, ...when });
    const tooLate = failure('EXPIRED', /time stamp could not be used/);
    expect(await verify(signedData(expired, { unsigned }))).toMatchObject({ ...tooLate, ...when });
  });

  test('can come from an authority with anchors and rules of its own', async () => {
    const other = newCa('Other');
    const unsigned = stampedBy(issueTsa(other, { points: ['http://127.0.0.1/other.crl'] }), early);
    const timeStamps = { anchors: other.pem, revocation: 'none' };
    expect(await verify(signedData(expired, { unsigned }), { timeStamps })).toMatchObject({ valid: true });
    expect(await verify(stamped(expired, early), { timeStamps })).toMatchObject(failure('EXPIRED'));
    expect(await verify(signedData(other.issue()), { timeStamps })).toMatchObject(failure('UNKNOWN_ISSUER'));
  });

  test('decides whether a revocation counts, unless the authority is compromised', async () => {
    const lost = ({ serial }) => ({ serial, reason: 'keyCompromise', revokedAt: new Date(ago(5)) });
    const crls = root.crl([lost(alice)]);
    expect(await verify(stamped(alice, early), { crls, revocation: 'require' })).toMatchObject({ valid: true });
    expect(await verify(stamped(alice, { genTime: ago(1) }), { crls })).toMatchObject(failure('REVOKED'));
    const both = await verify(stamped(alice, early), { crls: root.crl([lost(alice), lost(tsa)]) });
    expect(both).toMatchObject({ ...failure('REVOKED'), timeStamps: [failure('REVOKED')] });
  });

  test("comes from no authority that only the message's own CRLs vouch for", async () => {
    const crls = [root.crl([], { thisUpdate: ago(11), nextUpdate: ago(9) })];
    const result = await verify(signedData(alice, { unsigned: stampedBy(tsa, early), crls }), {
      revocation: 'require',
    });
    expect(result).toMatchObject({ ...failure('STALE'), timeStamps: [failure('NO_REVOCATION_DATA')] });
  });
});
