import { randomBytes } from 'node:crypto';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { extension, octetString } from '../../../src/pki/der/writer.js';
import { readCrls } from '../../../src/pki/files/read.js';
import { SECOND } from '../../../src/pki/time.js';
import { MAX_DOWNLOADS } from '../../../src/server/http/routes/mirror.js';
import { partitionedCa } from '../../support/partitioned.js';
import { crlPem } from '../../support/pki.js';
import { startOneCa, startService } from '../../support/service.js';
import { storeIsDown } from '../../support/stores.js';

const BUNDLE = '/v1/cas/Test%20CA/crls.pem';
const byUrl = (url) => `/v1/cas/Test%20CA/crl?url=${encodeURIComponent(url)}`;
const padding = (size) => ({ extensions: [extension('1.2.3.4', octetString(randomBytes(size)))] });
const outcome = ({ status, headers }) => `${status} ${headers.get('crld-code')}`;
const blobReads = ({ store }) => store.log.filter((line) => line === 'get CRLBlob').length;

test('serves each CRL by its URL, by its point, and all in a bundle, without fetching', async () => {
  const { ca, entry, origin, urls, crls, put } = await partitionedCa();
  put('b', [3], padding(2_500_000));
  const service = await startService([entry]);
  await service.fetch();
  const fetches = origin.requests.length;
  for (const part of ['a', 'delta', 'b']) {
    const response = await service.http(byUrl(urls[part]));
    expect(response.headers.get('content-type')).toBe('application/pkix-crl');
    expect(Buffer.from(await response.arrayBuffer()).equals(crls[part])).toBe(true);
  }
  const text = async (path) => (await service.http(path)).text();
  const [a, b] = [crlPem(crls.a, crls.delta), crlPem(crls.b)];
  expect([a + b, b + a].includes(await text(BUNDLE))).toBe(true);
  expect(await text(`/v1/crls.pem?${new URLSearchParams({ point: urls.a, issuer: 'CN=Test CA' })}`)).toBe(a);
  expect(readCrls(await text(`/v1/crls.pem?issuer=${ca.name.toString('hex')}`))).toHaveLength(3);

  expect(outcome(await service.http(byUrl(origin.url('/c.crl'))))).toBe('404 NO_SUCH_CRL');
  expect(outcome(await service.http('/v1/crls.pem?issuer=CN%3Dx'))).toBe('404 NO_SUCH_CRL');
  expect(outcome(await service.http('/v1/cas/x/crls.pem'))).toBe('404 NO_SUCH_CA');
  for (const path of ['/v1/crls.pem', '/v1/cas/Test%20CA/crl'])
    expect(outcome(await service.http(path))).toBe('400 INVALID_ARGUMENT');
  expect(origin.requests).toHaveLength(fetches);
});

test('withholds what lacks a part', async () => {
  const { entry, origin, urls } = await partitionedCa();
  origin.set('/a+.crl', undefined);
  const service = await startService([entry]);
  await service.fetch().catch(() => undefined);
  for (const path of [BUNDLE, byUrl(urls.a), byUrl(urls.delta), '/v1/crls.pem?issuer=CN%3DTest+CA'])
    expect(outcome(await service.http(path))).toBe('503 NOT_READY');
  expect((await service.http(byUrl(urls.b))).status).toBe(200);
});

test('does not give a complete CRL alone for a URL that serves its delta with it', async () => {
  const { ca, entry, service, serve } = await startOneCa();
  await serve(crlPem(ca.crl([1]), ca.crl([2], { base: 1 })));
  expect(await (await service.http(byUrl(entry.crl_url))).json()).toMatchObject({ message: /crls\.pem/ });
});

test('answers 304 and HEAD without reading the CRL, and lets caches keep it until before nextUpdate', async () => {
  const { service, publish } = await startOneCa();
  const lifetime = ({ headers }) => Number(/^public, max-age=(\d+)/.exec(headers.get('cache-control'))[1]);
  await publish([1]);
  const first = await service.http(BUNDLE);
  const { length } = await first.text();
  expect(lifetime(first)).toBe(60);

  const reads = blobReads(service);
  const conditional = { headers: { 'if-none-match': `"x", W/${first.headers.get('etag')}` } };
  expect((await service.http(BUNDLE, conditional)).status).toBe(304);
  expect((await service.http(BUNDLE, { method: 'HEAD' })).headers.get('content-length')).toBe(String(length));
  expect(blobReads(service)).toBe(reads);

  await publish([2], { nextUpdate: Date.now() + 40 * SECOND });
  const second = await service.http(BUNDLE, conditional);
  expect(second.status).toBe(200);
  expect(lifetime(second)).toBeLessThanOrEqual(20);
  await publish([3], { nextUpdate: Date.now() - SECOND });
  expect(lifetime(await service.http(BUNDLE))).toBe(0);
});

test.each(['a bundle', 'each URL'])('one crld is the source of another, by %s, with a read token', async (way) => {
  const { ca, entry, origin, urls, put } = await partitionedCa();
  const upstream = await startService([entry], { readToken: { text: 'reader' } });
  await upstream.fetch();
  expect((await upstream.http(BUNDLE)).status).toBe(401);
  const { headers } = await upstream.http(BUNDLE, { headers: { authorization: 'Bearer reader' } });
  expect(headers.get('cache-control')).toMatch(/^private, /);

  const paths = way === 'a bundle' ? [BUNDLE] : [urls.a, urls.delta, urls.b].map(byUrl);
  const mirror = upstream.httpUrl.replace('//', '//crld:reader@');
  const downstream = await startService([{ ca, crl_source: paths.map((path) => ({ url: [mirror + path] })) }]);
  const follow = async () => {
    await upstream.fetch();
    const fetches = origin.requests.length;
    await downstream.fetch();
    expect(origin.requests).toHaveLength(fetches);
    return downstream.answers([1, 2, 3, 4, 5]);
  };
  expect(await follow()).toEqual(['revoked', 'revoked', 'revoked', 'good', 'good']);
  put('delta', [2, 4]);
  expect(await follow()).toEqual(['revoked', 'revoked', 'revoked', 'revoked', 'good']);
  // The complete CRL overtakes its delta.
  put('a', [1, 2, 4, 5]);
  expect(await follow()).toEqual(Array(5).fill('revoked'));
  expect((await downstream.fetch()).changed).toBe(false);
});

test('a store that fails gives an error or a broken download, never a short bundle', async () => {
  const { entry, service, publish } = await startOneCa();
  await publish([1], padding(2_500_000));
  service.store.before = (line) => line === 'get CRLBlob' && storeIsDown();
  const response = await service.http(byUrl(entry.crl_url));
  expect([response.status, response.headers.get('cache-control')]).toEqual([503, 'no-store']);
  expect(await response.json()).toMatchObject({ code: 'STORE_UNAVAILABLE' });
  await expect(service.http(BUNDLE).then((broken) => broken.text())).rejects.toThrow();
});

test('reads no further than a slow client takes, and bounds the downloads until their clients go', async () => {
  const { service, publish } = await startOneCa();
  await publish([1], padding(30_000_000));
  const before = blobReads(service);
  // Pipelined, so that all but the first are still waiting for their turn when the connection ends.
  const socket = connect(Number(new URL(service.httpUrl).port), '127.0.0.1').pause();
  socket.write(`GET ${BUNDLE} HTTP/1.1\r\nHost: x\r\n\r\n`.repeat(MAX_DOWNLOADS));
  const probe = async () => {
    const response = await service.http(BUNDLE);
    await response.body.cancel();
    return response.status;
  };
  await expect.poll(() => blobReads(service)).toBeGreaterThan(before);
  await expect.poll(probe).toBe(429);
  expect(blobReads(service) - before).toBeLessThan(3 * MAX_DOWNLOADS);
  socket.destroy();
  await expect.poll(probe).toBe(200);
  const responses = await Promise.all([1, 2, 3].map(() => service.http(BUNDLE)));
  expect(responses.map(({ status }) => status)).toEqual([200, 200, 200]);
  await Promise.all(responses.map(({ body }) => body.cancel()));
});
