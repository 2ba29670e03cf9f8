// Where input can be read two ways and one of them is revoked, the answer is not a silent good.
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { ArchiveDefinition } from '../../src/gen/crld/v1/archive.js';
import { ChainsDefinition, ValidateChainRequest } from '../../src/gen/crld/v1/chain.js';
import { CertificateAuthoritiesDefinition as Authorities } from '../../src/gen/tokenserver/admin/certificate_authorities.js';
import { CertificateList, connect, validateChain } from '../../src/index.js';
import { DAY } from '../../src/pki/time.js';
import { crld } from '../support/cli.js';
import { tempFolder } from '../support/environment.js';
import { crlPem, newCa } from '../support/pki.js';
import { connectTo, failure, startOneCa } from '../support/service.js';

const ca = newCa();
const [revoked, good] = [ca.issue('revoked', { serial: 7 }), ca.issue('good', { serial: 8 })];
const crl = ca.crl([7]);
const pemOf = (...identities) => identities.map(({ pem }) => pem).join('');

function p7bOf(...identities) {
  const folder = tempFolder({ 'chain.pem': pemOf(...identities) });
  folder.openssl('crl2pkcs7', '-nocrl', '-certfile', 'chain.pem', '-outform', 'DER', '-out', 'chain.p7b');
  return readFileSync(folder.path('chain.p7b'));
}

describe('a file of several certificates is about its leaf', () => {
  test.each([
    ['a CA-first PEM', (leaf) => pemOf(ca, leaf)],
    ['PKCS#7', (leaf) => p7bOf(ca, leaf)],
    [
      'an .ovpn profile',
      (leaf) => `client\n<ca>\n${ca.pem}</ca>\n<cert>\n${leaf.pem}</cert>\n<key>\n${leaf.keyPem}</key>\n`,
    ],
  ])('%s, through every door', async (_, wrap) => {
    const { service, serve } = await startOneCa({ ca, config: { archive_retention: '1y' } });
    await serve(crl);
    const library = await connectTo(service.grpcUrl);
    for (const [leaf, status] of [
      [revoked, 'revoked'],
      [good, 'good'],
    ]) {
      const certificate = Buffer.from(wrap(leaf));
      const named = { status, subject: `CN=${status}` };
      expect(await library.checkCertificate(certificate)).toMatchObject(named);
      expect(await service.check({ der: certificate })).toMatchObject(named);
      expect(await (await service.http('/v1/check', { method: 'POST', body: certificate })).json()).toMatchObject(
        named,
      );
      const past = await service.client.call(ArchiveDefinition, 'checkAt', { certificate, at: new Date() });
      expect(past.answer).toMatchObject({ status: status.toUpperCase(), subject: named.subject });

      const request = ValidateChainRequest.create({ certificate, anchors: [ca.der] });
      for (const result of [
        await validateChain(certificate, { anchors: ca.pem, crls: crl }),
        await service.client.call(ChainsDefinition, 'validateChain', request),
      ]) {
        expect([result.valid, result.path[0].subject]).toEqual([status === 'good', named.subject]);
      }
    }
  });

  test('in the CLI, which names it, and reports each of several', async () => {
    const { service, serve } = await startOneCa({ ca });
    await serve(crl);
    const { root } = tempFolder({
      'ca.pem': ca.pem,
      'ca.crl': crl,
      good: p7bOf(ca, good),
      both: pemOf(ca, good, revoked),
    });
    const run = (...args) => crld(args, { cwd: root, env: { CRLD_SERVER: service.grpcUrl } });
    expect(await run('check', 'good')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^good \(CN=good\) +good/),
    });
    const each = { code: 1, stdout: expect.stringMatching(/CN=good\)? +good.*CN=revoked\)? +revoked/s) };
    expect(await run('check', 'both')).toMatchObject(each);
    expect(await run('check', 'both', '--issuer', 'ca.pem', '--crl', 'ca.crl')).toMatchObject(each);
    expect(await run('verify', 'both', '--anchor', 'ca.pem')).toMatchObject(each);
    expect(JSON.parse((await run('check', 'both', '--json')).stdout)).toMatchObject({
      status: 'revoked',
      leaves: [{}, {}],
    });
    expect(await run('evidence', 'export', 'both', '--out', 'out')).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/Give one/),
    });
  });

  test("but never better than the first certificate's own, whose key a TLS peer holds", async () => {
    const { service, serve } = await startOneCa({ ca });
    await serve(crl);
    const intruder = newCa('Intruder');
    const crossCertified = intruder.issueCa('Test CA', { keys: ca.keys });
    const files = [
      pemOf(intruder, crossCertified, good),
      pemOf(revoked, good),
      pemOf(good, revoked),
      pemOf(good, ca, newCa('Stray root')),
    ];
    expect(await service.verdicts(files.map((pem) => ({ der: Buffer.from(pem) })))).toEqual([
      'UNKNOWN_ISSUER',
      'revoked',
      'revoked',
      'good',
    ]);
    const results = await Promise.all(files.map((pem) => validateChain(pem, { anchors: ca.pem, crls: crl })));
    expect(results.map(({ valid }) => valid)).toEqual([false, false, false, true]);
  });

  test('--issuer with a whole chain means its lowest CA for a serial', async () => {
    const issuing = ca.issueCa('Issuing');
    const { root } = tempFolder({ chain: pemOf(ca, issuing), crls: crlPem(ca.crl([]), issuing.crl([7])) });
    expect((await crld(['check', '--serial', '0x7', '--issuer', 'chain', '--crl', 'crls'], { cwd: root })).code).toBe(
      1,
    );
  });
});

describe('a serial', () => {
  const LONG = '1234567890123456';
  const listed = [0x9c50n, 0x1001n, BigInt(`0x${LONG}`)];
  async function checkerWith(options) {
    const { service, publish } = await startOneCa({ ca });
    await publish(listed);
    const errors = [];
    const checker = (
      await connectTo(service.grpcUrl, { onError: ({ code }) => errors.push(code), ...options })
    ).checker('Test CA');
    return {
      service,
      errors,
      checker,
      ask: (...serials) => Promise.all(serials.map((serial) => checker.isRevokedSN(serial))),
    };
  }

  test("as bytes that lack the sign's octet is revoked", async () => {
    const { ask } = await checkerWith();
    const [bytes, other] = ['9c50', '9c51'].map((hex) => Buffer.from(hex, 'hex'));
    expect(await ask(bytes, other)).toEqual([true, false]);
    expect([bytes, other].map((serial) => CertificateList.fromDer(ca.crl(listed)).isRevoked(serial))).toEqual([
      true,
      false,
    ]);
    const made = CertificateList.create({ issuer: ca.pem, key: ca.keyPem, entries: [{ serial: bytes }] });
    expect(made.isRevoked(0x9c50n)).toBe(true);
  });

  test('in bare digits is decimal, with one warning if its hex reading is revoked', async () => {
    const { service, errors, ask } = await checkerWith();
    expect([await ask('1002', '4097'), errors.length]).toEqual([[false, true], 0]);
    expect([await ask('1001', '1001'), errors]).toEqual([[false, false], ['AMBIGUOUS_SERIAL']]);
    const warning = expect.stringContaining('0x1001 is revoked');
    expect(await (await service.http('/v1/cas/Test CA/serials/1001')).json()).toEqual({ status: 'good', warning });
    expect(await service.client.call(Authorities, 'isRevokedCert', { ca: 'Test CA', sn: '1001' })).toEqual({
      revoked: false,
      warning,
    });
  });

  test('of 16 bare digits is refused if only its hex reading is revoked', async () => {
    const { service, checker, ask } = await checkerWith();
    await expect(ask(LONG)).rejects.toEqual(failure('AMBIGUOUS_SERIAL'));
    expect(checker.statusOf(LONG)).toEqual(failure('AMBIGUOUS_SERIAL'));
    await expect(service.isRevoked(LONG)).rejects.toEqual(failure('AMBIGUOUS_SERIAL'));
    expect(await service.answers([LONG, '1234567890123457'])).toEqual(['AMBIGUOUS_SERIAL', 'good']);
    expect(() => CertificateList.fromDer(ca.crl(listed)).isRevoked(LONG)).toThrow(failure('AMBIGUOUS_SERIAL'));
  });

  test("is never ambiguous under serialText: 'hex', or as a certificate", async () => {
    const { errors, ask } = await checkerWith({ serialText: 'hex' });
    expect(await ask('1001', '001001', LONG, '4097', '0x9C50')).toEqual([true, true, true, false, true]);
    const certificates = [0x1001, 0x9c50, 4097 + 1].map(
      (serial) => new X509Certificate(ca.issue('leaf', { serial }).der),
    );
    const byDefault = await checkerWith();
    expect(await byDefault.ask(...certificates)).toEqual([true, true, false]);
    expect(await byDefault.ask(...certificates.map((certificate) => certificate.toLegacyObject()))).toEqual([
      true,
      true,
      false,
    ]);
    expect([...errors, ...byDefault.errors]).toEqual([]);
    await expect(ask({})).rejects.toEqual(failure('INVALID_SERIAL'));
    await expect(connect('sqlite:none', { serialText: 'HEX' })).rejects.toEqual(failure('INVALID_ARGUMENT'));
  });
});

test('revoked outranks every other fault', async () => {
  const { service, serve } = await startOneCa({ ca });
  await serve(crl);
  const expired = [7, 8].map((serial) => ca.issue('leaf', { serial, notAfter: Date.now() - DAY }));
  expect(await service.verdicts(expired)).toEqual(['revoked', 'EXPIRED']);
});
