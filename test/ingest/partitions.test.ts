import { describe, expect, test } from 'vitest';
import { DAY, HOUR } from '../../src/pki/time.js';
import { startOrigin } from '../support/origin.js';
import { crlPem, newCa } from '../support/pki.js';
import { failure, startOneCa, startService } from '../support/service.js';

/** A CA whose partition n revokes serial n + 1. `declare` turns their URLs into the config's sources. */
async function partitioned(count, { declare = (urls) => urls.map((url) => ({ url })), ...options } = {}) {
  const [ca, origin] = [newCa(), await startOrigin()];
  const urls = Array.from({ length: count }, (_, index) => origin.url(`/${index}.crl`));
  const crlOf = (index, entries = [index + 1], extra) => ca.crl(entries, { scope: { urls: urls[index] }, ...extra });
  const serve = (index, content) => origin.set(`/${index}.crl`, content);
  for (const index of urls.keys()) serve(index, crlOf(index));
  const list = (listed) => origin.set('/list.json', typeof listed === 'string' ? listed : JSON.stringify(listed));
  list(urls);
  const service = await startService([{ ca, crl_source: declare(urls, origin) }], options);
  const leafIn = (index, serial = 9000 + index) => ca.issue('leaf', { serial, points: [urls[index]] });
  return { ca, origin, urls, service, crlOf, serve, list, leafIn };
}
const byList = (_, origin) => [{ list_url: origin.url('/list.json') }];

describe('128 partitions in a list', () => {
  test('are one CA, published once, and only a changed one is downloaded again', async () => {
    const { service, origin, crlOf, serve, leafIn } = await partitioned(128, { declare: byList });
    const { version } = (await service.status()).health;
    expect((await service.fetch()).crlStatus.revokedCertsCount).toBe(128);
    expect((await service.status()).health.version).toBe(version + 1);
    expect(await service.answers([1, 128, 129])).toEqual(['revoked', 'revoked', 'good']);
    expect(await service.verdicts([leafIn(77), leafIn(77, 78)])).toEqual(['good', 'revoked']);

    origin.requests.length = 0;
    serve(5, crlOf(5, [6, 500]));
    await service.fetch();
    expect(origin.requests.filter(({ status }) => status !== 304).map(({ path }) => path)).toEqual(['/5.crl']);
    expect(await service.answers([1, 6, 128, 500])).toEqual(Array(4).fill('revoked'));
  });

  test('are fetched a few at a time', async () => {
    const { service, crlOf, serve, urls } = await partitioned(32, { declare: byList });
    let [open, most] = [0, 0];
    for (const index of urls.keys()) {
      serve(index, (_request, response) => {
        most = Math.max(most, ++open);
        setTimeout(() => response.end(crlOf(index), () => open--), 20);
      });
    }
    await service.fetch();
    expect(most).toBeGreaterThan(1);
    expect(most).toBeLessThanOrEqual(8);
  });
});

test("one dead partition leaves the others' certificates answerable, but no serial alone good", async () => {
  const { service, serve, crlOf, leafIn } = await partitioned(3);
  serve(1, undefined);
  await expect(service.fetch()).rejects.toEqual(failure('FETCH_FAILED', /1\.crl/));
  expect(await service.verdicts([leafIn(0), leafIn(0, 1), leafIn(1)])).toEqual(['good', 'revoked', 'NOT_READY']);
  expect(await service.answers([1, 2, 50])).toEqual(['revoked', 'NOT_READY', 'NOT_READY']);
  serve(1, crlOf(1));
  await service.fetch();
  expect(await service.answers([2, 50])).toEqual(['revoked', 'good']);
});

test('a failing partition keeps its last good CRL while the others move on, until that expires', async () => {
  let now = Date.now();
  const { service, serve, crlOf, leafIn } = await partitioned(2, { now: () => now });
  await service.fetch();
  serve(0, undefined);
  serve(1, crlOf(1, [2, 70], { nextUpdate: now + 9 * DAY }));
  await expect(service.fetch()).rejects.toEqual(failure('FETCH_FAILED'));
  expect(await service.answers([1, 70, 50])).toEqual(['revoked', 'revoked', 'good']);
  now += 2 * DAY;
  expect(await service.answers([1, 50])).toEqual(['revoked', 'STALE']);
  expect(await service.verdicts([leafIn(0), leafIn(1)])).toEqual(['STALE', 'good']);
});

describe("one partition's URL answering with another partition is refused", () => {
  test('on the first fetch', async () => {
    const { service, serve, crlOf, leafIn } = await partitioned(2);
    serve(0, crlOf(1));
    await expect(service.fetch()).rejects.toEqual(failure('WRONG_SCOPE', /0\.crl: This is another source's CRL/));
    expect(await service.verdicts([leafIn(0, 1), leafIn(1)])).toEqual(['NOT_READY', 'good']);
  });

  test('later, and even when that partition is not configured', async () => {
    const { ca, service, serve, crlOf } = await partitioned(2);
    await service.fetch();
    for (const crl of [crlOf(1), ca.crl([], { scope: { urls: 'http://ca.test/9.crl' } })]) {
      serve(0, crl);
      await expect(service.fetch()).rejects.toEqual(failure('WRONG_SCOPE'));
      expect(await service.isRevoked(1)).toBe(true);
    }
  });

  test('as are two sources that claim one scope, since one would hide the other', async () => {
    const { ca, service, serve } = await partitioned(2);
    serve(0, ca.crl([1], { number: 1 }));
    serve(1, ca.crl([2], { number: 2 }));
    await expect(service.fetch()).rejects.toEqual(failure('WRONG_SCOPE'));
    expect(await service.answers([1, 2, 3])).not.toContain('good');
  });
});

describe('which CRL covers a certificate', () => {
  const POINT = 'http://ca.test/a.crl';
  test.each([
    ['it has a point, and the CRL none', { points: [POINT] }, undefined, 'good'],
    ['the CRL has a point, and it none', {}, { urls: POINT }, 'good'],
    ['the match is its second point', { points: ['http://ca.test/b.crl', POINT] }, { urls: POINT }, 'good'],
    ['the names differ only in case and escapes', { points: ['HTTP://CA.test:80/%61.crl'] }, { urls: POINT }, 'good'],
    ['it names another partition', { points: ['http://ca.test/b.crl'] }, { urls: POINT }, 'NOT_COVERED'],
    ['the CRL is for users', {}, { only: 'user' }, 'good'],
    ['it is a CA, and the CRL is for users', { ca: true }, { only: 'user' }, 'NOT_COVERED'],
    ['the CRL is for CAs', {}, { only: 'ca' }, 'NOT_COVERED'],
    ['the CRL is for attribute certificates', {}, { only: 'attribute' }, 'NOT_READY'],
    ['the CRL is for some reasons', {}, { reasons: ['keyCompromise'] }, 'NOT_COVERED'],
  ])('%s', async (_, certificate, scope, expected) => {
    const { ca, service, publish } = await startOneCa();
    await publish([], { scope });
    expect(await service.verdicts([ca.issue('leaf', certificate)])).toEqual([expected]);
  });

  test('CRLs split by reason cover together', async () => {
    const { ca, service, serve } = await startOneCa();
    const urgent = ca.crl([1], { scope: { reasons: ['keyCompromise', 'cACompromise', 'aACompromise'] } });
    const others = [
      'affiliationChanged',
      'superseded',
      'cessationOfOperation',
      'certificateHold',
      'privilegeWithdrawn',
    ];
    await serve(urgent);
    expect(await service.answers([1, 3])).toEqual(['revoked', 'NOT_COVERED']);
    await serve(crlPem(urgent, ca.crl([2], { scope: { reasons: others } })));
    expect([...(await service.answers([1, 2, 3])), ...(await service.verdicts([ca.issue()]))]).toEqual([
      'revoked',
      'revoked',
      'good',
      'good',
    ]);
  });

  test('a certificate that names no point needs every partition', async () => {
    const { ca, service, serve, crlOf } = await partitioned(2);
    serve(1, crlOf(1, [], { nextUpdate: Date.now() - HOUR / 2 }));
    await service.fetch();
    expect(await service.verdicts([ca.issue()])).toEqual(['STALE']);
  });
});

describe('a partition list', () => {
  test.each([
    ['<html>', 'BAD_PARTITION_LIST', /not JSON/],
    ['[]', 'BAD_PARTITION_LIST', /empty/],
    ['{"urls": []}', 'BAD_PARTITION_LIST', /not an array/],
    ['["file:///ca.crl"]', 'BAD_PARTITION_LIST', /item 1/],
    [Array.from({ length: 1025 }, (_, index) => `http://127.0.0.1:1/${index}`), 'LIMIT_EXCEEDED', /limit of 1024/],
  ])('that is bad is refused, and the last good one stands (%#)', async (content, code, message) => {
    const { service, list, serve, crlOf } = await partitioned(2, { declare: byList });
    await service.fetch();
    list(content);
    serve(0, crlOf(0, [1, 70]));
    await expect(service.fetch()).rejects.toEqual(failure(code, message));
    expect(await service.answers([2, 70, 50])).toEqual(['revoked', 'revoked', 'good']);
  });

  test('cannot lead to a private host that the config does not name', async () => {
    const { service, list, origin } = await partitioned(1, { declare: byList });
    list([`http://localhost:${origin.port}/0.crl`]);
    await expect(service.fetch()).rejects.toEqual(failure('URL_NOT_ALLOWED', /allowed_hosts/));
    expect(origin.requests.map(({ path }) => path)).toEqual(['/list.json']);
  });

  test('that drops a partition does not unrevoke it until its CRL is long expired', async () => {
    let now = Date.now();
    const { service, list, urls, serve, crlOf, leafIn } = await partitioned(2, { declare: byList, now: () => now });
    await service.fetch();
    list([urls[0]]);
    serve(0, crlOf(0, [1], { nextUpdate: now + 99 * DAY }));
    await service.fetch();
    expect(await service.answers([2, 50])).toEqual(['revoked', 'good']);
    expect(await service.verdicts([leafIn(1)])).toEqual(['NOT_COVERED']);
    now += 92 * DAY;
    await service.fetch();
    expect(await service.answers([1, 2])).toEqual(['revoked', 'good']);
  });
});

test('a CRL cut out of a bundle goes on revoking', async () => {
  const { ca, service, serve } = await startOneCa();
  const [a, b] = ['a', 'b'].map((name, index) => ca.crl([index + 1], { scope: { urls: `http://ca.test/${name}` } }));
  await serve(crlPem(a, b));
  await serve(crlPem(a));
  expect(await service.answers([1, 2])).toEqual(['revoked', 'revoked']);
});

test('adding a source makes serials unknown until it is in; moving one does not', async () => {
  const { ca, service, origin, urls } = await partitioned(2, { declare: ([url]) => [{ url }] });
  await service.fetch();
  await service.reconfigure([{ ca, crl_url: origin.url('/dead.crl') }]);
  await expect(service.fetch()).rejects.toEqual(failure('FETCH_FAILED'));
  expect(await service.answers([1, 2])).toEqual(['revoked', 'good']);
  await service.reconfigure([{ ca, crl_url: urls[0] }]);
  await service.reconfigure([{ ca, crl_source: urls.map((url) => ({ url })) }]);
  expect(await service.answers([1, 2])).toEqual(['revoked', 'NOT_READY']);
  await service.fetch();
  expect(await service.answers([1, 2, 3])).toEqual(['revoked', 'revoked', 'good']);
});

describe('a partition that both the config and a list name', () => {
  test('stays when the config stops naming it, and can be named again', async () => {
    const { ca, urls, origin, service } = await partitioned(2, {
      declare: (urls, origin) => [{ url: urls[0] }, ...byList(urls, origin)],
    });
    await service.fetch();
    for (const declared of [[], urls]) {
      await service.reconfigure([{ ca, crl_source: [...declared.map((url) => ({ url })), ...byList(urls, origin)] }]);
      expect(await service.answers([1, 2, 9])).toEqual(['revoked', 'revoked', 'NOT_READY']);
      await service.fetch();
      expect(await service.answers([1, 2, 9])).toEqual(['revoked', 'revoked', 'good']);
    }
  });
});

test('replacing one partition by another is not a move', async () => {
  const { ca, origin, urls, service } = await partitioned(2);
  await service.fetch();
  await service.reconfigure([{ ca, crl_source: [{ url: urls[0] }, { url: origin.url('/other.crl') }] }]);
  expect(await service.answers([9])).toEqual(['NOT_READY']);
});

test('a CRL that is cut out once it has expired revokes all the same, until a reset', async () => {
  const { ca, service, serve } = await startOneCa();
  const kept = ca.crl([], { scope: { urls: 'http://ca.test/a' } });
  await serve(
    crlPem(
      kept,
      ca.crl([2], { scope: { urls: 'http://ca.test/b' }, thisUpdate: Date.now() - DAY, nextUpdate: Date.now() - HOUR }),
    ),
  );
  await serve(crlPem(kept));
  expect([await service.answers([2, 9]), (await service.status()).health.warnings]).toEqual([
    ['revoked', 'good'],
    [expect.stringContaining('crld reset'), expect.stringContaining('only a part')],
  ]);
  expect(await (await service.http('/v1/cas/Test%20CA/crls.pem')).text()).toBe(crlPem(kept));
  await service.reset();
  expect(await service.answers([2])).toEqual(['good']);
});
