// A CRL vouches for no more than it covers. Serial 7 is revoked, and 8 is not.
import { describe, expect, test } from 'vitest';
import { validateChain } from '../../src/index.js';
import { DAY, HOUR } from '../../src/pki/time.js';
import { crld } from '../support/cli.js';
import { archivedVerdicts, chainVerdicts, checkOffline } from '../support/doors.js';
import { tempFolder } from '../support/environment.js';
import { startOrigin } from '../support/origin.js';
import { newCa } from '../support/pki.js';
import { ADMIN_TOKEN, connectTo, failure, startOneCa, startService } from '../support/service.js';

const ARCHIVED = { archive_retention: '1y' };
const twice = (...words) => [words, words];
const warningsOf = async (service) => (await service.status()).health.warnings.join('\n');

describe('after a key rollover', () => {
  const [old, current] = [newCa(), newCa()];

  test("the old key's revocations outlive its CRL, for as long as the key is configured", async () => {
    let now = Date.now();
    const { origin, service, serve } = await startOneCa({ ca: [old, current], now: () => now });
    await serve(old.crl([7], { thisUpdate: now - 2 * HOUR }));
    const leaves = [undefined, [origin.url('/ca.crl')], ['http://public.test/ca.crl']].flatMap((points) =>
      [
        [old, 7],
        [old, 8],
        [current, 7],
      ].map(([ca, serial]) => ca.issue('leaf', { serial, points })),
    );
    for (const age of [0, 200 * DAY]) {
      now += age;
      await serve(current.crl([], { thisUpdate: now - HOUR, nextUpdate: now + DAY }));
      expect(await service.answers([7, 8])).toEqual(['revoked', 'good']);
      expect(await service.verdicts(leaves)).toEqual(Array(3).fill(['revoked', 'good', 'good']).flat());
    }
  });

  test("one key's CRL does not vouch for a certificate that names the other's URL, as with AD CS", async () => {
    const { origin, service, serve } = await startOneCa({ ca: [old, current], config: { archive_retention: '1y' } });
    const crl = old.crl([]);
    await serve(crl);
    const [own, other] = [origin.url('/ca.crl'), origin.url('/ca(1).crl')];
    const leaves = [current.issue('new', { serial: 7, points: [other] }), old.issue('old', { points: [own] })];
    expect(await service.check(leaves[0])).toEqual(failure('NOT_COVERED', /ca\(1\)\.crl.*another key/));
    expect(await service.verdicts([leaves[1], current.issue('same URL', { points: [own] })])).toEqual(['good', 'good']);
    expect(await warningsOf(service)).toMatch(/2 keys, and no CRL is signed by 1/);
    expect(await chainVerdicts(leaves, [old, current], crl)).toEqual(['NOT_COVERED', 'good']);
    expect((await checkOffline(leaves, [old, current], [crl])).statuses).toEqual(['unknown', 'good']);

    origin.set('/ca(1).crl', current.crl([7]));
    await service.reconfigure([{ ca: [old, current], crl_source: [{ url: own }, { url: other }] }]);
    await service.fetch();
    expect([await service.verdicts(leaves), await warningsOf(service)]).toEqual([['revoked', 'good'], '']);
  });

  test("cutting one key's CRL out of a bundle does not make the other's vouch", async () => {
    const { service, serve } = await startOneCa({ ca: [old, current] });
    await serve(Buffer.concat([old.crl([]), current.crl([])]));
    await serve(old.crl([]));
    expect(await service.verdicts([current.issue('new', { points: ['http://ca.test/new.crl'] })])).toEqual([
      'NOT_COVERED',
    ]);
  });

  test('nor does putting it back, and cutting the other', async () => {
    const { service, serve } = await startOneCa({ ca: [old, current] });
    for (const keys of [[old, current], [old], [current]]) await serve(Buffer.concat(keys.map((key) => key.crl([]))));
    expect(await service.verdicts([old.issue('old', { points: ['http://ca.test/old.crl'] })])).toEqual(['NOT_COVERED']);
  });

  test("the new key's CRL at the certificate's URL revokes, although the old key's last CRL is fresh", async () => {
    const origin = await startOrigin({ '/old': old.crl([]), '/ca.crl': current.crl([7]) });
    const crl_source = ['/old', '/ca.crl'].map((path) => ({ url: origin.url(path) }));
    const service = await startService([{ ca: [old, current], crl_source, ...ARCHIVED }]);
    await service.fetch();
    const leaves = [
      [7, '/ca.crl'],
      [8, '/ca.crl'],
      [7, '/old'],
    ].map(([serial, path]) => old.issue('leaf', { serial, points: [origin.url(path)] }));
    expect([await service.verdicts(leaves), await archivedVerdicts(service, leaves)]).toEqual(
      twice('revoked', 'good', 'good'),
    );
  });

  test("the new key's CRL revokes the old key's certificate even when it is refused", async () => {
    const { service, serve } = await startOneCa({ ca: [old, current] });
    await serve(old.crl([]));
    await expect(serve(current.crl([7], { thisUpdate: Date.now() + HOUR }))).rejects.toEqual(
      failure('CRL_FROM_FUTURE'),
    );
    expect(await service.verdicts([7, 8].map((serial) => old.issue('leaf', { serial })))).toEqual(['revoked', 'good']);
  });

  test("a source that is pointed at the new key's URL does not vouch with the old key's CRL", async () => {
    const { entry, origin, service, serve } = await startOneCa({ ca: [old, current] });
    await serve(old.crl([]));
    const leaf = current.issue('leaf', { points: [origin.url('/new.crl')] });
    await service.reconfigure([{ ...entry, crl_url: origin.url('/new.crl') }]);
    expect(await service.verdicts([leaf])).toEqual(['NOT_COVERED']);
    origin.set('/new.crl', current.crl([]));
    await service.fetch();
    expect(await service.verdicts([leaf])).toEqual(['good']);
  });

  test("a source that moves to a third key's URL no longer vouches for the key that it had replaced", async () => {
    const keys = [old, current, newCa()];
    const { entry, origin, service, serve } = await startOneCa({ ca: keys });
    await serve(old.crl([], { thisUpdate: Date.now() - 2 * HOUR }));
    await serve(current.crl([]));
    origin.set('/third.crl', keys[2].crl([]));
    await service.reconfigure([{ ...entry, crl_url: origin.url('/third.crl') }]);
    await service.reset();
    const leaves = keys.map((key) => key.issue('leaf', { points: ['http://public.test/ca.crl'] }));
    expect(await service.verdicts(leaves)).toEqual(['NOT_COVERED', 'NOT_COVERED', 'good']);
  });

  test("a reset says that it forgets the old key's CRL, and locks none of that key's certificates out", async () => {
    const { service, serve } = await startOneCa({ ca: [old, current] });
    await serve(old.crl([7], { thisUpdate: Date.now() - 2 * HOUR }));
    await serve(current.crl([]));
    const { stderr } = await crld(['reset', 'Test CA', '--server', service.grpcUrl], {
      env: { CRLD_ADMIN_TOKEN: ADMIN_TOKEN },
    });
    expect(stderr).toMatch(/has forgotten the CRL of .* entries \(1\)/);
    expect(await service.verdicts([old.issue('leaf', { points: ['http://public.test/ca.crl'] })])).toEqual(['good']);
  });

  test("the other key's CRL does vouch when it is fetched from the certificate's own URL", async () => {
    const origin = await startOrigin({ '/ca.crl': current.crl([]) });
    const leaf = old.issue('leaf', { points: [origin.url('/ca.crl')] });
    const options = { anchors: [old.pem, current.pem], fetch: { allowedHosts: ['127.0.0.1'] } };
    expect((await validateChain(leaf.pem, options)).valid).toBe(true);
  });
});

describe('a serial alone, from CRLs that cover a part of the CA', () => {
  test.each([
    [{ urls: 'http://ca.test/1.crl' }, /only a part of the CA.*1\.crl/],
    [{ only: 'user' }, /only a part of the CA: end-entity/],
    [undefined, /^$/],
  ])('%j', async (scope, warning) => {
    const { ca, service, serve } = await startOneCa();
    const crl = ca.crl([7], { scope });
    await serve(crl);
    expect(await warningsOf(service)).toMatch(warning);
    const offline = ['--issuer', service.folder.write('ca.pem', ca.pem), '--crl', service.folder.write('ca.crl', crl)];
    for (const args of [['--ca', 'Test CA', '--server', service.grpcUrl], offline]) {
      expect(await crld(['check', '--serial', '0x8', ...args])).toMatchObject({
        code: 0,
        stderr: expect.stringMatching(warning),
      });
    }
  });
});

test('a delta that only the certificate names is needed for it to be good', async () => {
  let now = Date.now();
  const { ca, entry, origin, service, serve } = await startOneCa({ now: () => now });
  const base = ca.crl([], { number: 1, nextUpdate: now + 7 * DAY });
  await serve(base);
  const leaves = [7, 8].map((serial) => ca.issue('leaf', { serial, freshest: [origin.url('/delta')] }));
  expect(await service.check(leaves[0])).toEqual(failure('NOT_COVERED', /\/delta\. Add that URL/));
  expect(await service.verdicts([ca.issue()])).toEqual(['good']);
  expect(await chainVerdicts(leaves, ca, base)).toEqual(['NOT_COVERED', 'NOT_COVERED']);

  const delta = ca.crl([7], { number: 2, base: 1 });
  origin.set('/delta', delta);
  await service.reconfigure([{ ...entry, crl_source: [{ url: origin.url('/delta') }] }]);
  await service.fetch();
  expect(await service.verdicts(leaves)).toEqual(['revoked', 'good']);
  expect(await chainVerdicts(leaves, ca, [base, delta])).toEqual(['REVOKED', 'good']);

  // A new base stands alone no longer than a delta would have.
  await serve(ca.crl([7], { number: 3, nextUpdate: now + 7 * DAY }));
  now += 2 * DAY;
  expect(await service.verdicts([leaves[1], ca.issue()])).toEqual(['STALE', 'STALE']);
  // The CA has given up deltas, and the config follows.
  await service.reconfigure([entry]);
  expect(await service.verdicts([ca.issue()])).toEqual(['good']);
});

test("a CRL that calls itself by another URL, as step-ca's does, gets advice that works", async () => {
  const { ca, origin, service, publish } = await startOneCa({ config: ARCHIVED });
  const [http, https] = [origin.url('/ca.crl'), origin.url('/ca.crl').replace('http:', 'https:')];
  await publish([7], { scope: { urls: https } });
  const leaves = [7, 8].map((serial) => ca.issue('leaf', { serial, points: [http] }));
  const { code, message } = await service.check(leaves[1]);
  expect([code, message.includes(http), message.includes(https)]).toEqual(['NOT_COVERED', true, true]);
  expect(message).toMatch(/put both URLs in one/);
  await service.reconfigure([{ ca, crl_source: [{ url: [http, https] }], ...ARCHIVED }]);
  expect([await service.verdicts(leaves), await archivedVerdicts(service, leaves)]).toEqual(twice('revoked', 'good'));
});

describe('one partition does not vouch for another', () => {
  async function twoPartitions(options) {
    const [ca, origin] = [newCa(), await startOrigin()];
    const urls = ['/ca.crl', '/p2/ca.crl'].map(origin.url);
    origin.set('/ca.crl', ca.crl([9], { scope: { urls: urls[0] } }));
    origin.set('/p2/ca.crl', ca.crl([7], { scope: { urls: urls[1] }, ...options }));
    return { ca, urls, leaves: [7, 8, 9].map((serial) => ca.issue('leaf', { serial, points: [urls[1]] })) };
  }

  test('when both are put in one url list', async () => {
    const { ca, urls, leaves } = await twoPartitions();
    const service = await startService([{ ca, crl_source: [{ url: urls }] }]);
    await service.fetch();
    expect(await service.check(leaves[0])).toEqual(failure('NOT_COVERED', /a crl_source of its own/));
  });

  test('when both URLs are given to an offline check', async () => {
    const { ca, urls, leaves } = await twoPartitions({
      thisUpdate: Date.now() - 2 * DAY,
      nextUpdate: Date.now() - DAY,
    });
    const { write } = tempFolder();
    const files = [write('leaf.pem', leaves[1].pem), '--issuer', write('ca.pem', ca.pem)];
    expect(await crld(['check', ...files, '--crl', ...urls])).toMatchObject({ stdout: expect.stringMatching(/STALE/) });
  });

  test('but what it lists is revoked, in the archive too', async () => {
    const { ca, urls, leaves } = await twoPartitions();
    const service = await startService([{ ca, crl_source: urls.map((url) => ({ url })), ...ARCHIVED }]);
    await service.fetch();
    expect([await service.verdicts(leaves), await archivedVerdicts(service, leaves)]).toEqual(
      twice('revoked', 'good', 'revoked'),
    );
  });

  test('when neither says that it is one, though the later still releases a hold', async () => {
    const { ca, service, serve } = await startOneCa();
    const leaves = [6, 7, 8, 9].map((serial) => ca.issue('leaf', { serial }));
    const crls = [
      ca.crl([{ serial: 6, reason: 'certificateHold' }, 7], { number: 5, thisUpdate: Date.now() - 2 * HOUR }),
      ca.crl([9], { number: 6 }),
    ];
    const expected = ['good', 'revoked', 'good', 'revoked'];
    await serve(Buffer.concat(crls));
    expect([await service.verdicts(leaves), await warningsOf(service)]).toEqual([
      expected,
      expect.stringMatching(/number 5.*may be partitions/),
    ]);
    expect((await checkOffline(leaves, ca, crls)).statuses).toEqual(expected);
    expect(await chainVerdicts(leaves, ca, crls)).toEqual(['good', 'REVOKED', 'good', 'REVOKED']);
    await serve(crls[1]);
    expect(await service.answers([6, 7, 8, 9])).toEqual(expected);
  });
});

describe('a delta', () => {
  test('that is dated before its base lifts nothing, and still revokes', async () => {
    const { ca, service, serve } = await startOneCa();
    const entries = [{ serial: 7, reason: 'removeFromCRL' }, 9];
    const crls = [
      ca.crl([{ serial: 7, reason: 'certificateHold' }], { number: 3 }),
      ca.crl(entries, { number: 41, base: 2, thisUpdate: Date.now() - 10 * HOUR }),
    ];
    await serve(Buffer.concat(crls));
    expect(await service.answers([7, 8, 9])).toEqual(['revoked', 'good', 'revoked']);
    const leaves = [7, 8, 9].map((serial) => ca.issue('leaf', { serial }));
    expect(await chainVerdicts(leaves, ca, crls)).toEqual(['REVOKED', 'good', 'REVOKED']);
  });

  test('of a later base shows a chain that its base is out of date', async () => {
    const ca = newCa();
    const crls = [ca.crl([], { number: 10 }), ca.crl([], { number: 13, base: 12 }), ca.crl([], { number: 12 })];
    expect(await chainVerdicts([ca.issue()], ca, crls.slice(0, 2))).toEqual(['NOT_COVERED']);
    expect(await chainVerdicts([ca.issue()], ca, crls)).toEqual(['good']);
  });

  test('whose source leaves the config goes on revoking, and its expiry no longer counts', async () => {
    let now = Date.now();
    const { ca, entry, origin, service, serve } = await startOneCa({ now: () => now });
    origin.set('/delta', ca.crl([7], { number: 2, base: 1 }));
    await service.reconfigure([{ ...entry, crl_source: [{ url: origin.url('/delta') }] }]);
    await serve(ca.crl([], { number: 1, thisUpdate: now - DAY, nextUpdate: now + 90 * DAY }));
    now += 9 * DAY;
    expect(await service.answers([7, 8])).toEqual(['revoked', 'STALE']);
    await service.reconfigure([entry]);
    expect(await service.answers([7, 8])).toEqual(['revoked', 'good']);
  });
});

test('sources whose URLs differ only in a masked parameter are told apart', async () => {
  const [ca, origin] = [newCa(), await startOrigin()];
  const crls = { user: ca.crl([7], { scope: { only: 'user' } }), ca: ca.crl([], { scope: { only: 'ca' } }) };
  const urlOf = (kind) => origin.url(`/crl?secret=${kind}`);
  for (const [kind, crl] of Object.entries(crls)) origin.set(`/crl?secret=${kind}`, crl);
  const service = await startService([{ ca, crl_source: Object.keys(crls).map((kind) => ({ url: urlOf(kind) })) }]);
  await service.fetch();
  const found = await (await connectTo(service.grpcUrl)).crlCache.lookup(urlOf('user'));
  expect(found.crls.map(({ der }) => Buffer.from(der))).toEqual([crls.user]);
});

test('a chain needs the delta that its CRL names, and the CRL cache gives one even when the base has overtaken it', async () => {
  const { ca, origin, service, serve } = await startOneCa();
  origin.set('/delta', ca.crl([], { number: 10, base: 9 }));
  const base = ca.crl([], { number: 10, freshest: [origin.url('/delta')] });
  await serve(base);
  const cached = await (await connectTo(service.grpcUrl)).crlCache.select(ca.pem);
  expect([await chainVerdicts([ca.issue()], ca, base), await chainVerdicts([ca.issue()], ca, cached)]).toEqual([
    ['NOT_COVERED'],
    ['good'],
  ]);
});
