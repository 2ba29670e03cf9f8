import { describe, expect, test } from 'vitest';
import { DAY, HOUR } from '../../src/pki/time.js';
import { chainVerdicts } from '../support/doors.js';
import { startOrigin } from '../support/origin.js';
import { partitionedCa } from '../support/partitioned.js';
import { crlPem, newCa } from '../support/pki.js';
import { failure, startOneCa, startService } from '../support/service.js';

const hold = (serial) => ({ serial, reason: 'certificateHold' });
const release = (serial) => ({ serial, reason: 'removeFromCRL' });

/** As Microsoft's CA publishes: a weekly base that names a daily delta, first by a host-less LDAP name. */
async function microsoft(options) {
  const parts = await startOneCa(options);
  const { ca, origin, service } = parts;
  const freshest = [{ urls: ['ldap:///CN=Test CA,CN=CDP?deltaRevocationList', origin.url('/Test%20CA+.crl')] }];
  const base = (entries, number, extra) =>
    origin.set('/ca.crl', ca.crl(entries, { number, freshest, nextUpdate: Date.now() + 7 * DAY, ...extra }));
  const delta = (entries, number, baseNumber, extra) =>
    origin.set('/Test%20CA+.crl', entries && ca.crl(entries, { number, base: baseNumber, ...extra }));
  return { ...parts, base, delta, fetch: () => service.fetch() };
}

describe('a delta named by Freshest CRL', () => {
  test('is followed on every fetch, even when the base answers 304', async () => {
    const { service, origin, base, delta, fetch } = await microsoft();
    base([1], 10);
    delta([2], 11, 10);
    await fetch();
    expect(await service.answers([1, 2, 3])).toEqual(['revoked', 'revoked', 'good']);
    delta([2, 3], 12, 10);
    await fetch();
    expect(origin.requests.slice(-2).map(({ status }) => status)).toEqual([304, 200]);
    expect(await service.answers([1, 2, 3])).toEqual(['revoked', 'revoked', 'revoked']);
  });

  test('lifts a hold, or makes it final', async () => {
    const { ca, service, base, delta, fetch } = await microsoft();
    base([hold(1), hold(2), hold(3)], 10);
    delta([release(1), { serial: 2, reason: 'keyCompromise' }], 11, 10);
    expect((await fetch()).crlStatus.revokedCertsCount).toBe(2);
    const answers = await Promise.all([1, 2, 3].map((serial) => service.check(ca.issue('leaf', { serial }))));
    expect(answers.map(({ status, reason }) => reason ?? status)).toEqual(['good', 'keyCompromise', 'certificateHold']);
  });

  test('must be loaded and fresh before anything is good', async () => {
    let now = Date.now();
    const { ca, service, base, delta, fetch } = await microsoft({ now: () => now });
    const words = async () => [...(await service.answers([1, 2])), ...(await service.verdicts([ca.issue()]))];
    base([1], 10);
    await expect(fetch()).rejects.toEqual(failure('FETCH_FAILED', /CA\+\.crl/));
    expect(await words()).toEqual(['revoked', 'NOT_READY', 'NOT_READY']);
    delta([], 11, 10);
    await fetch();
    expect(await words()).toEqual(['revoked', 'good', 'good']);
    now += 2 * DAY;
    expect(await words()).toEqual(['revoked', 'STALE', 'STALE']);
  });

  test('gives way to a newer base, so that its old release cannot lift a new revocation', async () => {
    const { service, base, delta, fetch } = await microsoft();
    base([hold(1)], 10);
    delta([release(1)], 11, 10);
    await fetch();
    base([1], 11);
    await fetch();
    expect(await service.answers([1, 2])).toEqual(['revoked', 'good']);
  });

  test.each([
    ['older', (ca) => ca.crl([], { number: 11, base: 10 }), 'CRL_OLDER'],
    ['for a base that has not come yet', (ca) => ca.crl([], { number: 21, base: 20 }), 'DELTA_WITHOUT_BASE'],
    ['of another scope', (ca) => ca.crl([], { number: 13, base: 10, scope: { only: 'ca' } }), 'DELTA_WITHOUT_BASE'],
    ['a complete CRL', (ca) => ca.crl([], { number: 13 }), 'WRONG_SCOPE'],
    ['without a number', (ca) => ca.crl([], { number: null, base: 10 }), 'CRL_UNREADABLE'],
  ])('is refused when it is %s, and the last good one stays', async (_, make, code) => {
    const { ca, origin, service, base, delta, fetch } = await microsoft();
    base([1], 10);
    delta([2], 12, 10);
    await fetch();
    origin.set('/Test%20CA+.crl', make(ca));
    await expect(fetch()).rejects.toEqual(failure(code));
    expect(await service.answers([1, 2, 3])).toEqual(['revoked', 'revoked', 'good']);
  });

  test('from before a reset is not applied to the renumbered base', async () => {
    const { service, base, delta, fetch } = await microsoft();
    base([hold(1)], 10);
    delta([release(1)], 50, 1);
    await fetch();
    base([1], 2);
    delta(undefined);
    await expect(service.reset()).rejects.toEqual(failure('FETCH_FAILED'));
    expect(await service.answers([1, 2])).toEqual(['revoked', 'NOT_READY']);
  });

  test('on a private host needs allowed_hosts', async () => {
    const { ca, entry, origin, service, publish } = await startOneCa();
    origin.set('/delta.crl', ca.crl([2], { number: 2, base: 1 }));
    await expect(publish([], { number: 1, freshest: [`http://localhost:${origin.port}/delta.crl`] })).rejects.toEqual(
      failure('URL_NOT_ALLOWED'),
    );
    await service.reconfigure([{ ...entry, allowed_hosts: ['localhost'] }]);
    await service.fetch();
    expect(await service.answers([2, 3])).toEqual(['revoked', 'good']);
  });

  test.each(['http://bad host/delta.crl', 'http://ca.test:99999/delta.crl', 'file://dc/delta.crl'])(
    'at %s, which cannot be fetched, leaves nothing good',
    async (url) => {
      const { service, publish } = await startOneCa();
      await publish([7], { freshest: [url] });
      expect(await service.answers([7, 8])).toEqual(['revoked', 'NOT_COVERED']);
    },
  );

  test("at the base's own URL is needed too, since it may have been cut out of the file", async () => {
    const { ca, entry, origin, service, serve } = await startOneCa();
    const base = ca.crl([], { number: 1, freshest: [origin.url('/ca.crl')] });
    await serve(base);
    expect(await service.answers([7, 8])).toEqual(['NOT_COVERED', 'NOT_COVERED']);
    await service.reconfigure([{ ...entry, ignore_unfetchable_delta: true }]);
    expect(await service.answers([8])).toEqual(['good']);
    await service.reconfigure([entry]);
    await serve(Buffer.concat([base, ca.crl([7], { number: 2, base: 1 })]));
    expect(await service.answers([7, 8])).toEqual(['revoked', 'good']);
  });

  test('that cannot be fetched at all is needed too, until it is supplied or the config does without it', async () => {
    const { ca, entry, origin, service, serve } = await startOneCa();
    const freshest = ['ldap:///CN=Delta'];
    const base = ca.crl([], { number: 1, freshest });
    const leaves = [ca.issue('leaf', { serial: 7 }), ca.issue('leaf', { serial: 8, freshest })];
    await serve(base);
    expect(await service.check(leaves[0])).toEqual(failure('NOT_COVERED', /ldap:\/\/\/CN=Delta.*Add a URL or a file/));
    expect((await service.status()).health.state).toBe('not-ready');
    expect(await chainVerdicts(leaves, ca, base)).toEqual(['NOT_COVERED', 'NOT_COVERED']);

    await service.reconfigure([{ ...entry, ignore_unfetchable_delta: true }]);
    expect(await service.verdicts(leaves)).toEqual(['good', 'good']);
    expect((await service.status()).health).toMatchObject({
      state: 'ok',
      warnings: [expect.stringContaining('ldap:///CN=Delta')],
    });

    const delta = ca.crl([7], { number: 2, base: 1 });
    origin.set('/delta', delta);
    await service.reconfigure([{ ...entry, crl_source: [{ url: origin.url('/delta') }] }]);
    await service.fetch();
    expect(await service.verdicts(leaves)).toEqual(['revoked', 'good']);
    expect(await chainVerdicts(leaves, ca, [base, delta])).toEqual(['REVOKED', 'good']);
  });
});

describe('base and delta in one file', () => {
  test.each([
    [10, 11, 'revoked'],
    [9, 11, 'revoked'],
    [9, 10, 'good'],
    [8, 9, 'good'],
  ])('with base 10, delta from %i numbered %i: its entry is %s, in either order', async (base, number, expected) => {
    const { ca, service, serve } = await startOneCa();
    const crls = [ca.crl([1], { number: 10 }), ca.crl([2], { number, base })];
    for (const file of [crls, crls.toReversed()]) {
      await serve(crlPem(...file));
      expect(await service.answers([1, 2, 3])).toEqual(['revoked', expected, 'good']);
    }
  });

  test('a delta alone never proves good', async () => {
    const { ca, service, serve } = await startOneCa();
    const delta = ca.crl([2], { number: 12, base: 11 });
    for (const file of [crlPem(delta), crlPem(ca.crl([], { number: 10 }), delta)]) {
      await expect(serve(file)).rejects.toEqual(failure('DELTA_WITHOUT_BASE'));
      expect(await service.answers([2, 3])).toEqual(['revoked', 'NOT_READY']);
    }
  });

  test('cutting the delta out does not undo it', async () => {
    const { ca, service, serve } = await startOneCa();
    const base = ca.crl([1], { number: 10 });
    await serve(crlPem(base, ca.crl([2], { number: 11, base: 10 })));
    await serve(crlPem(base));
    expect(await service.answers([2])).toEqual(['revoked']);
  });

  test("the pair has the delta's dates", async () => {
    const { ca, service, serve } = await startOneCa();
    const expired = { thisUpdate: Date.now() - DAY, nextUpdate: Date.now() - HOUR };
    await serve(crlPem(ca.crl([], { number: 10, ...expired }), ca.crl([], { number: 11, base: 10 })));
    expect(await service.answers([1])).toEqual(['good']);
  });
});

test('a configured delta may come in ahead of its base, and nothing is good while it is missing', async () => {
  const [ca, origin] = [newCa(), await startOrigin()];
  origin.set('/base.crl', (_request, response) =>
    setTimeout(() => response.end(ca.crl([1], { number: 10, thisUpdate: 1.7e12 })), 100),
  );
  const entry = { ca, crl_source: [{ url: origin.url('/delta.crl') }, { url: origin.url('/base.crl') }] };
  const lacking = await startService([entry]);
  await expect(lacking.fetch()).rejects.toEqual(failure('FETCH_FAILED'));
  expect(await lacking.verdicts([ca.issue()])).toEqual(['NOT_READY']);

  origin.set('/delta.crl', ca.crl([2], { number: 11, base: 10 }));
  const whole = await startService([entry]);
  await whole.fetch();
  expect(await whole.answers([1, 2, 3])).toEqual(['revoked', 'revoked', 'good']);
});

test("one partition's delta does not release what another partition lists", async () => {
  const { ca, service, serve } = await startOneCa();
  const [a, b] = ['a', 'b'].map((name) => ({ urls: `http://ca.test/${name}` }));
  await serve(
    crlPem(
      ca.crl([hold(1)], { number: 1, scope: a }),
      ca.crl([release(1)], { number: 2, base: 1, scope: a }),
      ca.crl([1], { number: 1, scope: b }),
    ),
  );
  expect(await service.answers([1])).toEqual(['revoked']);
});

test("a delta URL that answers with another partition's delta is refused", async () => {
  const { ca, origin, urls, entry } = await partitionedCa();
  origin.set('/a+.crl', ca.crl([], { scope: { urls: urls.b }, base: 3 }));
  const service = await startService([entry]);
  await expect(service.fetch()).rejects.toEqual(failure('WRONG_SCOPE', /delta of another CRL/));
  const leaf = ca.issue('leaf', { serial: 2, points: [urls.a] });
  expect([await service.answers([2]), await service.verdicts([leaf])]).toEqual([['NOT_READY'], ['NOT_READY']]);
});

test('a superseded delta does not excuse the missing next one', async () => {
  let ahead = 0;
  const { ca, origin, service, serve } = await startOneCa({ now: () => Date.now() + ahead });
  origin.set('/delta', ca.crl([], { number: 10, base: 9 })); // lasts a day
  await serve(ca.crl([], { number: 10, freshest: [origin.url('/delta')], nextUpdate: Date.now() + 7 * DAY }));
  origin.set('/delta', undefined);
  ahead = 6 * DAY;
  await expect(service.fetch()).rejects.toEqual(failure('FETCH_FAILED'));
  expect(await service.answers([5])).toEqual(['STALE']);
});

test.each([
  ['the base has an issuing distribution point', (ca) => ca, { only: 'user' }],
  ['cert_path also has a retired key', (ca) => [ca, newCa()], undefined],
])('nothing is good while a configured delta is missing: %s', async (_, keys, scope) => {
  const ca = newCa();
  const origin = await startOrigin();
  origin.set('/base', ca.crl([], { scope, freshest: ['ldap:///CN=delta'] }));
  const service = await startService([
    { ca: keys(ca), crl_source: [{ url: [origin.url('/base')] }, { url: [origin.url('/delta')] }] },
  ]);
  await expect(service.fetch()).rejects.toEqual(failure('FETCH_FAILED'));
  expect(await service.verdicts([ca.issue()])).toEqual(['NOT_READY']);
});
