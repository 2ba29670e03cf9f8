// A CRL vouches for no more than it covers. Serial 7 is revoked, and 8 is not.
import { describe, expect, test } from 'vitest';
import { validateChain } from '../../src/index.js';
import { DAY, HOUR } from '../../src/pki/time.js';
import { crld } from '../support/cli.js';
import { chainVerdicts, checkOffline } from '../support/doors.js';
import { startOrigin } from '../support/origin.js';
import { newCa } from '../support/pki.js';
import { connectTo, failure, startOneCa, startService } from '../support/service.js';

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
  expect(await service.verdicts([leaves[1], ca.issue()])).toEqual(['STALE', 'good']);
});

test("a CRL that calls itself by another URL, as step-ca's does, gets advice that works", async () => {
  const { ca, origin, service, publish } = await startOneCa();
  const [http, https] = [origin.url('/ca.crl'), origin.url('/ca.crl').replace('http:', 'https:')];
  await publish([7], { scope: { urls: https } });
  const leaves = [7, 8].map((serial) => ca.issue('leaf', { serial, points: [http] }));
  const { code, message } = await service.check(leaves[1]);
  expect([code, message.includes(http), message.includes(https)]).toEqual(['NOT_COVERED', true, true]);
  expect(message).toMatch(/put both URLs in one/);
  await service.reconfigure([{ ca, crl_source: [{ url: [http, https] }] }]);
  expect(await service.verdicts(leaves)).toEqual(['revoked', 'good']);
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
