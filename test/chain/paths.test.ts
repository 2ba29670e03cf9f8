import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { CertificatePool } from '../../src/chain/building/certificate-pool.js';
import { validateChain } from '../../src/chain/validate-chain.js';
import { parseCertificate } from '../../src/pki/certificates/certificate.js';
import { readDer } from '../../src/pki/der/reader.js';
import { oid, sequence } from '../../src/pki/der/writer.js';
import { DAY } from '../../src/pki/time.js';
import { dnsName, forge, newCa, newKeys } from '../support/pki.js';
import { ders, hierarchy, ipName, outcome, subjects, UNKNOWN_CRITICAL } from './fixtures.js';

const EXPIRED = { notAfter: Date.now() - DAY };
const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';

describe('a path', () => {
  test('is reported as plain data, from the leaf to the anchor', async () => {
    const { root, ca, leaf, validate } = hierarchy();
    const result = await validate({ crls: ca.crl() });
    expect(result).toMatchObject({ valid: true, policies: [], softFailures: [] });
    expect(result.path).toMatchObject([
      { subject: 'CN=leaf', issuer: 'CN=CA', serial: '0x1001', pem: leaf.pem, revocation: { sources: ['crl'] } },
      { pem: ca.pem, isAnchor: false, revocation: { status: 'not-checked' } },
      { pem: root.pem, isAnchor: true, notAfter: new Date(new X509Certificate(root.der).validTo) },
    ]);
    expect(structuredClone(result)).toStrictEqual(result);
  });

  test.each(['rsa', 'pss', 'p384', 'brainpool', 'explicit', 'ed25519', 'ed448'])('verifies %s', async (keyType) => {
    const { leaf, validate } = hierarchy({ ca: { keyType } });
    expect(await outcome(validate())).toBe('valid');
    expect(await outcome(validate({}, { der: forge(leaf.der) }))).toBe('BAD_SIGNATURE');
  });

  test('lets a DSA key inherit its parameters', async () => {
    const keys = generateKeyPairSync('dsa', { modulusLength: 2048, divisorLength: 256 });
    const key = readDer(keys.publicKey.export({ type: 'spki', format: 'der' }), 'key', (reader) =>
      reader.list(() => reader.raw()),
    )[1];
    const bare = { ...keys, publicKey: { export: () => sequence(sequence(oid('1.2.840.10040.4.1')), key) } };
    const { ca, leaf, validate } = hierarchy({ root: { keys }, ca: { keys: bare } });
    expect(await outcome(validate({ crls: ca.crl() }))).toBe('valid');
    expect(await outcome(validate({}, { der: forge(leaf.der) }))).toBe('BAD_SIGNATURE');
    expect(await outcome(hierarchy({ ca: { keys: bare } }).validate())).toBe('UNSUPPORTED_ALGORITHM');
  });

  test.each([
    ['EXPIRED', 'CN=leaf', { leaf: EXPIRED }],
    ['EXPIRED', 'CN=CA', { ca: EXPIRED }],
    ['EXPIRED', 'CN=Root', { root: EXPIRED }],
    ['NOT_YET_VALID', 'CN=leaf', { leaf: { notBefore: Date.now() + DAY } }],
    ['NOT_A_CA', 'CN=CA', { ca: { ca: false, keyUsage: 0 } }],
    ['NOT_A_CA', 'CN=Root', { root: { ca: false, keyUsage: 0 } }],
    ['WRONG_KEY_USAGE', 'CN=CA', { ca: { keyUsage: 1 } }],
    ['PATH_TOO_LONG', 'CN=Root', { root: { pathLength: 0 } }],
    ['UNKNOWN_CRITICAL_EXTENSION', 'CN=CA', { ca: { extensions: [UNKNOWN_CRITICAL] } }],
    ['UNKNOWN_CRITICAL_EXTENSION', 'CN=leaf', { leaf: { extensions: [UNKNOWN_CRITICAL] } }],
    ['WEAK_ALGORITHM', 'CN=leaf', { leaf: { hash: 'sha1' } }],
    ['WEAK_ALGORITHM', 'CN=leaf', { leaf: { keyType: 'rsa1024' } }],
    ['WEAK_ALGORITHM', 'CN=CA', { root: { keyType: 'rsa1024' } }],
  ])('fails with %s, naming %s', async (code, name, defect) => {
    const result = await hierarchy(defect).validate();
    expect(result).toMatchObject({ valid: false, code, message: expect.stringContaining(`"${name}"`) });
    expect(subjects(result)).toEqual(['CN=leaf', 'CN=CA', 'CN=Root']);
  });

  test('is judged at the time asked for', async () => {
    expect(await outcome(hierarchy({ leaf: EXPIRED }).validate({ at: new Date(Date.now() - 2 * DAY) }))).toBe('valid');
  });

  test('follows an algorithm policy that depends on the date', async () => {
    const { validate } = hierarchy({ leaf: { hash: 'sha1' } });
    const algorithms = ({ weak, at }) => !weak || at < Date.now() - DAY;
    expect(await outcome(validate({ algorithms }))).toBe('WEAK_ALGORITHM');
    expect(await outcome(validate({ algorithms, at: Date.now() - 2 * DAY }))).toBe('valid');
    expect(await outcome(validate({ algorithms: 'any' }))).toBe('valid');
    expect(await outcome(validate({ algorithms: async () => false }))).toBe('WEAK_ALGORITHM');
    expect(await outcome(hierarchy({ root: { hash: 'sha1' } }).validate())).toBe('valid');
  });
});

describe('path building', () => {
  test('takes a chain file, in any order after the leaf', async () => {
    const { root, ca, leaf } = hierarchy();
    const result = await validateChain(leaf.pem + root.pem + ca.pem, { anchors: [newCa().pem + root.pem] });
    expect(subjects(result)).toEqual(['CN=leaf', 'CN=CA', 'CN=Root']);
  });

  test('says what is missing', async () => {
    const { root, ca, validate } = hierarchy();
    const messageWith = async (options) => (await validate(options)).message;
    expect(await messageWith({ intermediates: [] })).toMatch(/"CN=leaf" was issued by "CN=CA", which is neither/);
    expect(await messageWith({ anchors: newCa('Root').der })).toMatch(/another key/);
    expect(await messageWith({ anchors: newCa().der, intermediates: ders(ca, root) })).toMatch(
      /"CN=Root" is self-signed/,
    );
  });

  test('goes round an expired or revoked cross-certificate', async () => {
    const { root, ca, validate } = hierarchy({ ca: EXPIRED });
    const [revoked, bridge] = [root.issueCa('CA', { keys: ca.keys }), root.issueCa('Bridge')];
    const intermediates = ders(ca, revoked, bridge.issueCa('CA', { keys: ca.keys }), bridge);
    const crls = root.crl([revoked.serial]);
    expect(subjects(await validate({ intermediates, crls }))).toEqual(['CN=leaf', 'CN=CA', 'CN=Bridge', 'CN=Root']);
    expect(await outcome(validate({ intermediates: ders(ca, revoked), crls }))).toBe('REVOKED');
  });

  test('crosses rollovers, which do not count towards the path length', async () => {
    const { root, ca, validate } = hierarchy({ ca: { pathLength: 0 } });
    const keys = [ca];
    for (let count = 0; count < 8; count++) keys.push(keys.at(-1).issueCa('CA'));
    const backLinks = keys.slice(1).map((key, index) => key.issueCa('CA', { keys: keys[index].keys }));
    const options = {
      intermediates: ders(...backLinks, ...keys),
      crls: [root, ...keys].map((key) => key.crl()),
      revocation: 'require',
    };
    expect(await outcome(validate(options, keys.at(-1).issue()))).toBe('valid');
    const sub = ca.issueCa('Sub');
    expect(await outcome(validate({ intermediates: ders(ca, sub) }, sub.issue()))).toBe('PATH_TOO_LONG');
  });

  test('keeps a pass when a second anchor is added', async () => {
    const { root, ca, leaf, validate } = hierarchy();
    const namesake = newCa('Root');
    const crls = [root.crl(), ca.crl(), namesake.crl([ca.serial])];
    for (const second of [
      namesake.der,
      newCa('CA').der,
      newCa('Root', { keys: root.keys, ...EXPIRED }).der,
      newCa('CA', { keys: ca.keys, ...EXPIRED }).der,
      { certificate: ca.der, permittedNames: { directory: ['O=Elsewhere'] } },
      leaf.der,
    ]) {
      expect(await outcome(validate({ anchors: [second, root.der], crls, revocation: 'require' }))).toBe('valid');
      expect(await outcome(validate({ anchors: [root.der, second], crls, revocation: 'require' }))).toBe('valid');
    }
  });

  describe('in a mesh of cross-signed CAs', () => {
    const cas = Array.from({ length: 12 }, (_, index) => newCa(`Mesh ${index}`));
    const certify = (issuer, index) => issuer.issueCa(`Mesh ${index}`, { keys: cas[index].keys }).der;
    const mesh = cas.flatMap((ca) => cas.flatMap((other, index) => (other === ca ? [] : [certify(ca, index)])));
    const root = newCa('Root');
    const validate = (leaf, ...more) =>
      validateChain(leaf.der, { anchors: root.der, intermediates: [...mesh, ...more] });

    test('ends with a budget error when there is no way out', async () => {
      expect(await validate(cas[0].issue())).toMatchObject({
        code: 'BUDGET_EXCEEDED',
        message: expect.stringMatching(/"CN=leaf".*work budget of 10000 steps/),
      });
    });

    test('finds the shortest way out when there is one', async () => {
      const result = await validate(cas[0].issue(), certify(root, 11));
      expect(subjects(result)).toEqual(['CN=leaf', 'CN=Mesh 0', 'CN=Mesh 11', 'CN=Root']);
    });

    test('reports a fault of the leaf, not the budget', async () => {
      expect(await outcome(validate(cas[0].issue('leaf', EXPIRED), certify(root, 11)))).toBe('EXPIRED');
      const leaf = cas[0].issue();
      const options = {
        anchors: root.der,
        intermediates: [...mesh, certify(root, 11)],
        crls: cas[0].crl([leaf.serial]),
      };
      expect(await outcome(validateChain(leaf.der, options))).toBe('REVOKED');
    });
  });

  test('stops at 32 certificates', async () => {
    const chain = [newCa('Root')];
    while (chain.length <= 33) chain.push(chain.at(-1).issueCa(`CA ${chain.length}`));
    const options = { anchors: chain[0].der, intermediates: ders(...chain) };
    expect(await outcome(validateChain(chain[32].der, options))).toBe('valid');
    expect(await outcome(validateChain(chain[33].der, options))).toBe('PATH_TOO_LONG');
  });

  test('verifies each signature once', async () => {
    const { root, ca, validate } = hierarchy();
    const options = { crls: [root.crl(), ca.crl()], revocation: 'require' };
    expect(await outcome(validate({ ...options, budget: { signatures: 4 } }))).toBe('valid');
    expect(await outcome(validate({ ...options, budget: { signatures: 3 } }))).toBe('BUDGET_EXCEEDED');
  });

  test('has a store that looks up by name, key identifier, and issuer and serial', () => {
    const { root, ca, leaf } = hierarchy();
    const all = ders(root, ca, leaf, leaf).map(parseCertificate);
    const store = new CertificatePool(all);
    expect(store.bySubject(all[2].subject)).toEqual([all[2]]);
    expect(store.byKeyId(ca.keyId)).toEqual([all[1]]);
    expect(store.byIssuerAndSerial(all[0].subject, ca.serial)).toEqual([all[1]]);
  });
});

describe('an anchor', () => {
  test('may be a name and a key, which never expire', async () => {
    const root = newCa({ O: 'Ex, Inc.', CN: 'Räät' }, EXPIRED);
    const { publicKey } = root.keys;
    for (const anchors of [
      { name: 'cn=R\\C3\\A4ät, O=Ex\\, Inc.', publicKey },
      { name: root.name, publicKey: publicKey.export({ type: 'spki', format: 'pem' }) },
      { name: root.name, publicKey: publicKey.export({ type: 'spki', format: 'der' }) },
    ]) {
      const result = await validateChain(root.issue().der, { anchors, crls: root.crl(), revocation: 'require' });
      expect([result.valid, subjects(result)]).toEqual([true, ['CN=leaf']]);
    }
  });

  test.each([
    ['PATH_TOO_LONG', { maxPathLength: 0 }],
    ['NO_ACCEPTABLE_POLICY', { explicitPolicy: true }],
    ['NAME_NOT_PERMITTED', { permittedNames: { dns: ['example.org'] } }],
    ['NAME_NOT_PERMITTED', { excludedNames: { ip: ['10.0.0.0/9'] } }],
    ['valid', { maxPathLength: 1, permittedNames: { dns: ['example.com'], ip: ['::1', '10.64.0.0/10'] } }],
  ])('gives %s under the constraints %j', async (expected, constraints) => {
    const { root, validate } = hierarchy({ leaf: { altNames: [dnsName('a.example.com'), ipName(10, 100, 0, 1)] } });
    expect(await outcome(validate({ anchors: { certificate: root.pem, ...constraints } }))).toBe(expected);
  });

  test('may be the leaf itself', async () => {
    const { leaf, validate } = hierarchy();
    expect(subjects(await validate({ anchors: leaf.der, revocation: 'require' }))).toEqual(['CN=leaf']);
    expect(await outcome(validate({ anchors: leaf.der, at: Date.now() + 400 * DAY }))).toBe('EXPIRED');
  });
});

describe("the leaf's use", () => {
  test.each([
    ['valid', {}, { keyUsage: ['digitalSignature'], extendedKeyUsage: ['serverAuth'] }],
    ['WRONG_KEY_USAGE', {}, { keyUsage: ['digitalSignature', 'keyEncipherment'] }],
    ['valid', { leaf: { purposes: [CLIENT_AUTH] } }, { extendedKeyUsage: [CLIENT_AUTH] }],
    ['WRONG_PURPOSE', { leaf: { purposes: [CLIENT_AUTH] } }, { extendedKeyUsage: ['serverAuth'] }],
    ['WRONG_PURPOSE', { ca: { purposes: [SERVER_AUTH] } }, { extendedKeyUsage: ['clientAuth'] }],
    ['WRONG_PURPOSE', {}, { extendedKeyUsage: ['timeStamping'] }],
  ])('is %s for %j asked %j', async (expected, made, asked) => {
    expect(await outcome(hierarchy(made).validate(asked))).toBe(expected);
  });

  test('covers exactly the hosts in its alternative names', async () => {
    const hosts = ['Example.com', '*.example.com', '*.org', 'w*.example.net', 'xn--bcher-kva.example', '10.0.0.2'];
    const altNames = [...hosts.map(dnsName), ipName(10, 0, 0, 1), ipName(0x20, 1, ...Array(13).fill(0), 1)];
    const { validate } = hierarchy({ leaf: { altNames } });
    for (const hostname of ['example.COM.', 'a.example.com', 'bücher.example', '10.0.0.1', '2001::1', '[2001:0::1]']) {
      expect(await outcome(validate({ hostname })), hostname).toBe('valid');
    }
    const others = 'leaf a.b.example.com .example.com *.example.com a.org www.example.net 10.0.0.2 example.com/x';
    for (const hostname of others.split(' '))
      expect(await outcome(validate({ hostname })), hostname).toBe('WRONG_HOSTNAME');
  });
});

describe('bad input', () => {
  const { leaf, validate } = hierarchy();

  test.each([
    [{ anchors: [] }, /no trust anchor/],
    [{ anchors: undefined }, /no trust anchor/],
    [{ anchors: [{ name: 'CN=Root' }] }, /anchors\[0\].*name and a publicKey/],
    [{ anchors: { name: 'Root', publicKey: newKeys().publicKey } }, /not a name such as/],
    [{ anchors: { certificate: leaf.pem, permittedNames: { DNS: [] } } }, /no field "DNS"/],
    [{ revocation: 'strict' }, /revocation must be one of require/],
    [{ revocation: { leaf: 'require' } }, /revocation.leaf must be one of crl/],
    [{ revocation: { freshness: { maxAge: '1h' } } }, /maxAge must be a number/],
    [{ at: new Date('soon') }, /at must be a valid Date/],
    [{ hostName: 'example.com' }, /no field "hostName"/],
    [{ hostname: '' }, /hostname must be text/],
    [{ extendedKeyUsage: ['server'] }, /serverAuth/],
    [{ crls: [7] }, /crls\[0\]/],
  ])('throws on the misuse %#', async (options, message) => {
    await expect(validate(options)).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringMatching(message),
    });
  });

  test('is invalid when it cannot be read', async () => {
    expect(await validate({}, { der: leaf.der.subarray(0, 200) })).toMatchObject({ code: 'TRUNCATED', path: [] });
    expect((await validate({ crls: [leaf.pem] })).message).toBe('crls[0]: This is a certificate, not a CRL.');
  });

  test('never passes or throws with any one byte of the CA changed', async () => {
    const { ca, validate } = hierarchy();
    for (let at = 0; at < ca.der.length; at++) {
      const intermediates = Buffer.from(ca.der);
      intermediates[at] ^= 0x04;
      expect((await validate({ intermediates })).valid, `byte ${at}`).toBe(false);
    }
  });
});
