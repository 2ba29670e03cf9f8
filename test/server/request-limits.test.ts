import { rootCertificates } from 'node:tls';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { ArchiveDefinition as Archive } from '../../src/gen/crld/v1/archive.js';
import { ChainsDefinition as Chains } from '../../src/gen/crld/v1/chain.js';
import { CRLCacheDefinition as Cache } from '../../src/gen/crld/v1/crl_cache.js';
import { CheckSerialsRequest, RevocationDefinition as Revocation } from '../../src/gen/crld/v1/revocation.js';
import { CertificateAuthoritiesDefinition as Authorities } from '../../src/gen/tokenserver/admin/certificate_authorities.js';
import { DIST, spawnNode } from '../support/cli.js';
import { tempFolder } from '../support/environment.js';
import { crlPem } from '../support/pki.js';
import { failure, startOneCa } from '../support/service.js';

const many = (count, item) => Array(count).fill(item);

async function setUp() {
  const started = await startOneCa();
  const { client, http } = started.service;
  const call = async (service, name, fields) => {
    const { requestType, responseStream } = service.methods[name];
    if (!responseStream) return client.call(service, name, requestType.create(fields));
    const messages = [];
    for await (const message of client.stream(service, name, requestType.create(fields))) messages.push(message);
    return messages;
  };
  const post = async (path, body, headers) => {
    const response = await http(path, { method: 'POST', body, headers });
    return `${response.status} ${await response.text()}`;
  };
  return { ...started, call, post };
}

test('a huge batch is refused in every encoding', async () => {
  const { call, post } = await setUp();
  const path = '/prpc/crld.v1.Revocation/CheckSerials';
  for (const [count, limit] of [
    [1_000_000, /limit of 2 MiB. Split it/],
    [100_000, /limit of 10016 fields. Split it into batches of at most 10000/],
  ]) {
    const request = { ca: 'Test CA', serials: many(count, '1') };
    const gzip = { 'content-encoding': 'gzip' };
    expect(await post(path, gzipSync(CheckSerialsRequest.encode(request).finish()), gzip)).toMatch(limit);
    const json = { ...gzip, 'content-type': 'application/json' };
    expect(await post(path, gzipSync(JSON.stringify(request)), json)).toMatch(limit);
    await expect(call(Revocation, 'checkSerials', request)).rejects.toEqual(failure('INVALID_ARGUMENT', limit));
  }
});

test('a huge bundle, or a great many fields, is refused at every door', async () => {
  const { ca, call, post } = await setUp();
  const bundle = ca.pem.repeat(5000);
  const certificate = Buffer.from(bundle);
  expect(await post('/v1/check', bundle)).toMatch(/^413 .*limit of 128 KiB/);
  expect(await post('/', `input=${bundle}`)).toMatch(/^413 .*limit of 128 KiB/s);
  const json = { 'content-type': 'application/json' };
  expect(await post('/prpc/crld.v1.Revocation/CheckCertificate', '{"certificate": {"length": 1e9}}', json)).toMatch(
    /^400 .*no field "length"/,
  );
  for (const [service, name, request, message] of [
    [Revocation, 'checkCertificate', { certificate }, /limit of 128 KiB/],
    [Authorities, 'checkCertificate', { certPem: bundle }, /limit of 128 KiB/],
    [Archive, 'checkAt', { certificate }, /limit of 128 KiB/],
    [Chains, 'validateChain', { anchors: many(100_000, Buffer.of()) }, /limit of 4096 fields/],
    [Cache, 'select', { issuer: many(1000, {}) }, /limit of 256 fields/],
    [Cache, 'freshCRL', { distributionPoint: { names: many(100_000, {}) } }, /limit of 256 fields/],
    [Cache, 'freshCRL', { distributionPoint: { names: [{ text: bundle }] } }, /point is over the limit of 32 KiB/],
    [Cache, 'freshCRL', { crl: ca.crl([], { issuer: 'a'.repeat(200_000) }) }, /its entries, is over the limit of 128/],
    [Cache, 'freshCRL', { crl: Buffer.from(crlPem(ca.crl()).repeat(5000)) }, /holds 5000 CRLs/],
  ])
    await expect(call(service, name, request)).rejects.toEqual(failure('INVALID_ARGUMENT', message));
});

test('large ordinary requests are answered', async () => {
  const { ca, call, post, publish, service } = await setUp();
  const [good, revoked, onlyInRequest] = [ca.issue(), ca.issue(), ca.issue()];
  const large = ca.crl([...many(150_000, 0).map((_, index) => 100_000 + index), onlyInRequest.serial]);
  await publish([revoked.serial]);

  const serials = many(10_000, many(32, '7a').join(':'));
  expect(await service.answers(serials)).toEqual(many(10_000, 'good'));
  const json = { 'content-type': 'application/json' };
  const batch = JSON.stringify({ ca: 'Test CA', serials });
  expect(await post('/prpc/crld.v1.Revocation/CheckSerials', batch, json)).toMatch(/^200/);

  const anchors = [...rootCertificates, ca.pem].map((pem) => Buffer.from(pem));
  const results = await Promise.all(
    [good, revoked, onlyInRequest].map(({ der }) =>
      call(Chains, 'validateChain', { certificate: der, anchors, crls: der === onlyInRequest.der ? [large] : [] }),
    ),
  );
  expect(results.map(({ valid, code }) => [valid, code])).toEqual([
    [true, ''],
    [false, 'REVOKED'],
    [false, 'REVOKED'],
  ]);
  expect(large.length).toBeGreaterThan(3e6);
  expect(await call(Cache, 'freshCRL', { crl: large })).toHaveLength(1);
});

test('the thread that validates chains keeps no process alive', async () => {
  const program = `
    const { requestThread } = await import(${JSON.stringify(`${DIST}server/rpcs/request-thread.js`)});
    await requestThread.readOneCrl(Buffer.of()).catch(({ code }) => console.log(code));
    setTimeout(() => process.exit(1), 30_000).unref();`;
  const { ended } = spawnNode([tempFolder().write('main.mjs', program)]);
  expect(await ended).toMatchObject({ code: 0, stdout: 'WRONG_KIND\n' });
});
