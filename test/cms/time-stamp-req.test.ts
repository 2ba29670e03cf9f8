import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { obtainTimeStamp } from '../../src/cms/time-stamps/exchange.js';
import { TimeStampReq } from '../../src/cms/time-stamps/time-stamp-req.js';
import { verifyTimeStamp } from '../../src/cms/verify-signed.js';
import { integer } from '../../src/pki/der/writer.js';
import { findProgram, tempFolder } from '../support/environment.js';
import { forge, newCa } from '../support/pki.js';
import { issueTsa, OTHER_TSA_POLICY, startTsa } from '../support/tsa.js';
import { CONTENT, hashOf, token } from './fixtures.js';

const code = (expected) => expect.objectContaining({ code: expected });

test('keeps every field through DER and PEM', () => {
  const extensions = [{ oid: '1.2.3', critical: true, value: integer(1) }];
  const fields = { hashAlgorithm: 'sha384', policy: '1.2.3.4', nonce: -300n, certReq: false, extensions };
  const request = new TimeStampReq({ data: CONTENT, ...fields });
  for (const copy of [TimeStampReq.fromDer(request.toDer()), TimeStampReq.fromPem(request.toPem())]) {
    expect({ ...copy }).toEqual({ ...fields, digest: hashOf(CONTENT, 'sha384') });
  }
});

test('asks for certificates and has a fresh nonce by default', () => {
  const [one, other] = [1, 2].map(() => new TimeStampReq({ data: 'text' }));
  expect(one).toMatchObject({ hashAlgorithm: 'sha256', digest: hashOf('text'), certReq: true });
  expect(one.nonce).not.toBe(other.nonce);
  expect(TimeStampReq.fromDer(new TimeStampReq({ data: '', nonce: false }).toDer()).nonce).toBeUndefined();
});

test.each([
  {},
  { digest: Buffer.alloc(20) },
  { data: '', hashAlgorithm: 'crc32' },
  { data: '', policy: 'best' },
  { data: '', extensions: [{ oid: '1.2.3' }] },
])('throws on the options %j', (options) => {
  expect(() => new TimeStampReq(options)).toThrow(code('INVALID_ARGUMENT'));
});

test('says what it was given in place of a request', () => {
  expect(() => TimeStampReq.fromDer(newCa().der)).toThrow('This is a certificate, not a time-stamp request.');
});

test('posts only to http and https', async () => {
  const url = `file://${tempFolder().write('reply', '')}`;
  await expect(new TimeStampReq({ data: '' }).request({ url })).rejects.toEqual(code('INVALID_ARGUMENT'));
});

describe('a time stamp to keep', () => {
  const root = newCa();
  const tsa = issueTsa(root);
  const obtain = (reply) =>
    obtainTimeStamp(hashOf(CONTENT), async (body) => reply({ fields: [integer(TimeStampReq.fromDer(body).nonce)] }));

  test('is a whole response in DER, even from an authority that sends a token in base64', async () => {
    const { response } = await obtain((echo) => Buffer.from(token(tsa, echo).toString('base64')));
    expect([...response.subarray(4, 9)]).toEqual([0x30, 3, 2, 1, 0]);
    expect(await verifyTimeStamp(response, { anchors: root.pem, data: CONTENT })).toMatchObject({ valid: true });
  });

  test.each(
    Object.entries({
      NONCE_MISMATCH: () => token(tsa),
      DIGEST_MISMATCH: (echo) => token(tsa, { ...echo, data: 'other' }),
      BAD_SIGNATURE: (echo) => forge(token(tsa, echo)),
      UNKNOWN_SIGNER: (echo) => token(tsa, { ...echo, certificates: [] }),
      WRONG_PURPOSE: (echo) => token(root.issue(), echo),
      WEAK_ALGORITHM: (echo) => token(tsa, { ...echo, hash: 'sha1' }),
    }),
  )('is refused with %s', async (expected, reply) => {
    await expect(obtain(reply)).rejects.toEqual(code(expected));
  });
});

describe.skipIf(!findProgram('openssl'))('with openssl ts', () => {
  const opensslVerdict = ({ folder }, response, ...against) =>
    folder.openssl('ts', '-verify', '-in', folder.write('kept.tsr', response), '-CAfile', 'root.pem', ...against);

  test.each([
    ['ec', {}],
    ['rsa', { ess_cert_id_alg: 'sha1', tsa_name: 'yes', clock_precision_digits: 6, accuracy: 'secs:1' }],
  ])('our request gets a reply that both sides verify (%s)', async (keyType, settings) => {
    const root = newCa();
    const tsa = await startTsa({ root, signer: issueTsa(root, { keyType }), settings });
    const request = new TimeStampReq({ data: CONTENT, hashAlgorithm: 'sha512', policy: OTHER_TSA_POLICY });
    const response = await request.request({ url: tsa.url, username: 'fleet', password: 'p:ss' });
    expect(tsa.origin.requests[0].headers).toMatchObject({
      'content-type': 'application/timestamp-query',
      authorization: `Basic ${btoa('fleet:p:ss')}`,
    });
    const result = await verifyTimeStamp(response, { anchors: root.pem, data: CONTENT, nonce: request.nonce });
    expect(result).toMatchObject({ valid: true, policy: OTHER_TSA_POLICY, hashAlgorithm: 'sha512' });
    expect(opensslVerdict(tsa, response, '-queryfile', tsa.folder.write('ours.tsq', request.toDer()))).toContain('OK');
  });

  test("OpenSSL's query is read, written back unchanged, and sent", async () => {
    const tsa = await startTsa();
    tsa.folder.write('data', CONTENT);
    tsa.folder.openssl(...`ts -query -data data -sha384 -tspolicy ${OTHER_TSA_POLICY} -out theirs.tsq`.split(' '));
    const query = readFileSync(tsa.folder.path('theirs.tsq'));
    const request = TimeStampReq.fromDer(query);
    expect(request).toMatchObject({ digest: hashOf(CONTENT, 'sha384'), policy: OTHER_TSA_POLICY, certReq: false });
    expect(request.toDer()).toEqual(query);
    const response = await request.request({ url: tsa.url });
    expect(opensslVerdict(tsa, response, '-queryfile', 'theirs.tsq', '-untrusted', 'tsa.pem')).toContain('OK');
  });

  test('what is kept needs only the root to verify', async () => {
    const tsa = await startTsa();
    const { response, genTime } = await obtainTimeStamp(hashOf(CONTENT), async (body) => tsa.respond(body));
    expect(opensslVerdict(tsa, response, '-digest', hashOf(CONTENT).toString('hex'))).toContain('OK');
    const result = await verifyTimeStamp(response, { anchors: tsa.root.pem, digest: hashOf(CONTENT) });
    expect(result).toMatchObject({ valid: true, genTime });
  });

  test.each([
    [401, 'FETCH_FAILED', /401/],
    ['hang', 'FETCH_TIMEOUT', /deadline/],
    ['reject', 'TIME_STAMP_REFUSED', /badAlg/],
    ['garbage', 'WRONG_KIND', /HTML page/],
    ['replay', 'NONCE_MISMATCH', /replay/],
  ])('an authority that fails (%s) gives %s, and recovers', async (how, expected, message) => {
    const tsa = await startTsa();
    const ask = (timeout) => new TimeStampReq({ data: CONTENT }).request({ url: tsa.url, timeout });
    await ask();
    tsa.fail(how);
    const failure = { code: expected, message: expect.stringMatching(message) };
    await expect(ask(how === 'hang' ? 100 : undefined)).rejects.toMatchObject(failure);
    tsa.recover();
    expect(await verifyTimeStamp(await ask(), { anchors: tsa.root.pem, data: CONTENT })).toMatchObject({ valid: true });
  });
});
