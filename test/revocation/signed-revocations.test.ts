// A revocation that the CA signed is never thrown away. Serial 7 is revoked, and 8 is not.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CertificateList } from '../../src/index.js';
import { Ext } from '../../src/pki/certificates/extensions.js';
import { Tag } from '../../src/pki/der/reader.js';
import { element, extension, integer, sequence, time } from '../../src/pki/der/writer.js';
import { DAY, HOUR } from '../../src/pki/time.js';
import { crld } from '../support/cli.js';
import { archivedVerdicts, chainVerdicts, checkOffline } from '../support/doors.js';
import { startOrigin } from '../support/origin.js';
import { crlPem, forge, newCa, REVOKED_AT } from '../support/pki.js';
import { connectTo, failure, startOneCa, startService } from '../support/service.js';

const hoursAgo = (hours) => ({ thisUpdate: Date.now() - hours * HOUR });
const hold = (serial) => ({ serial, reason: 'certificateHold' });
const leavesOf = (ca, ...serials) => serials.map((serial) => ca.issue('leaf', { serial }));
const warningsOf = async (service) => (await service.status()).health.warnings.join('\n');
const utcTime = (text) => element(Tag.UtcTime, Buffer.from(text));
const reason = (...bytes) => extension(Ext.reasonCode, Buffer.from(bytes));

describe('an odd entry revokes, and the rest of its CRL is good', () => {
  test.each([
    ["NSS's bare reason byte", { serial: 7, extensions: [reason(1)] }, { reason: 'keyCompromise' }, /reason code/],
    ['an empty reason', { serial: 7, extensions: [reason()] }, { reason: 'unspecified' }, /reason code/],
    ['two reasons', { serial: 7, reason: 'superseded', extensions: [reason(10, 1, 8)] }, {}, /extension/],
    ['removeFromCRL on a complete CRL', { serial: 7, reason: 'removeFromCRL' }, {}, /removeFromCRL/],
    [
      "Vault's date with an offset",
      sequence(integer(7), utcTime('240304070607+0200')),
      { revokedAt: REVOKED_AT },
      /date/,
    ],
    ['no seconds', sequence(integer(7), utcTime('2403040506Z')), { revokedAt: new Date('2024-03-04T05:06Z') }, /date/],
    ['the 31st of February', sequence(integer(7), utcTime('240231000000Z')), {}, /date/],
    ['no date', sequence(integer(7)), {}, /date/],
    ['junk for extensions', sequence(integer(7), time(REVOKED_AT), Buffer.of(0x30, 0x7f, 1)), {}, /extension/],
  ])('%s', async (_, entry, details, warning) => {
    const { ca, service, publish, serve } = await startOneCa();
    await publish([]);
    const crl = ca.crl([entry, 9]);
    await serve(crl);
    const leaves = leavesOf(ca, 7, 8, 9);
    expect(await service.verdicts(leaves)).toEqual(['revoked', 'good', 'revoked']);
    expect(await service.check(leaves[0])).toMatchObject(details);
    expect(await warningsOf(service)).toMatch(warning);
    expect(await chainVerdicts(leaves, ca, crl)).toEqual(['REVOKED', 'good', 'REVOKED']);
    expect([7n, 8n].map((serial) => CertificateList.fromDer(crl).isRevoked(serial))).toEqual([true, false]);
  });

  test('a malformed release on a delta releases nothing', async () => {
    const { ca, service, serve } = await startOneCa();
    await serve(crlPem(ca.crl([hold(7)]), ca.crl([{ serial: 7, extensions: [reason(8)] }], { base: 1 })));
    expect(await service.answers([7, 8])).toEqual(['revoked', 'good']);
  });
});

describe('a CRL that is refused still revokes, and clears nothing', () => {
  const critical = [extension('1.2.3.4.5', sequence(), true)];
  test.each([
    ['CRL_OLDER', 'dated later, with a lower number', (ca) => ca.crl([7], { number: 31 })],
    ['CRL_FROM_FUTURE', 'from a fast clock', (ca) => ca.crl([7], { number: 41, ...hoursAgo(-2) })],
    ['WRONG_SCOPE', 'of one partition', (ca) => ca.crl([7], { number: 41, scope: { urls: 'http://ca.test/1' } })],
    ['DELTA_WITHOUT_BASE', 'a delta ahead of its base', (ca) => ca.crl([7], { number: 43, base: 42 })],
    ['UNKNOWN_CRITICAL_EXTENSION', 'critical', (ca) => ca.crl([7], { number: 41, extensions: critical })],
    [
      'UNKNOWN_CRITICAL_EXTENSION',
      'on the entry',
      (ca) => ca.crl([{ serial: 7, extensions: critical }], { number: 41 }),
    ],
    ['CRL_UNREADABLE', 'beside an entry with no serial', (ca) => ca.crl([sequence(), 7], { number: 41 })],
    ['BAD_SIGNATURE', 'beside a damaged CRL', (ca) => crlPem(forge(ca.crl([])), ca.crl([7], { number: 41 }))],
    [
      'CRL_UNREADABLE',
      'beside half a PEM block',
      (ca) => crlPem(ca.crl([7], { number: 41 }), ca.crl([])).slice(0, -60),
    ],
  ])('%s: %s', async (code, _, make) => {
    const { ca, entry, service, publish, serve } = await startOneCa();
    await publish([hold(9)], { number: 40, ...hoursAgo(3) });
    await expect(serve(make(ca))).rejects.toEqual(failure(code));
    const expected = ['revoked', 'good', 'revoked'];
    expect(await service.answers([7, 8, 9])).toEqual(expected);
    const { version, state } = (await service.status()).health;
    expect(state).toBe('failing');

    // Fetching it again publishes nothing, and it is in the store for whoever starts next.
    await expect(service.fetch()).rejects.toEqual(failure(code));
    expect((await service.status()).health.version).toBe(version);
    expect(await (await startService([entry], { storeUrl: service.storeUrl })).verdicts(leavesOf(ca, 7, 8, 9))).toEqual(
      expected,
    );
  });

  test("until the same key's later word, by number and by date", async () => {
    const { service, publish } = await startOneCa();
    await publish([], { number: 40, ...hoursAgo(5) });
    await publish([hold(7)], { number: 31, ...hoursAgo(3) }).catch(() => undefined);
    await publish([], { number: 41, ...hoursAgo(4) });
    expect(await service.answers([7, 8])).toEqual(['revoked', 'good']);
    await publish([], { number: 42, ...hoursAgo(2) });
    expect([await service.answers([7, 8]), await warningsOf(service)]).toEqual([['good', 'good'], '']);
  });

  test('but the replay of an old CRL does not bring a released hold back', async () => {
    const { ca, service, serve, publish } = await startOneCa();
    const old = ca.crl([hold(7)], hoursAgo(2));
    await publish([]);
    await expect(serve(old)).rejects.toEqual(failure('CRL_OLDER'));
    expect(await service.answers([7])).toEqual(['good']);
  });

  test('as the first that a CA gives, it proves nothing good', async () => {
    const { service, publish } = await startOneCa();
    await expect(publish([7], { extensions: critical })).rejects.toEqual(failure('UNKNOWN_CRITICAL_EXTENSION'));
    expect([await service.answers([7, 8]), (await service.status()).ready]).toEqual([['revoked', 'NOT_READY'], false]);
  });

  test('in the CRL cache, the export and the archive too', async () => {
    const { ca, service, publish } = await startOneCa({ config: { archive_retention: '1y' } });
    await publish([hold(9)], { number: 40, ...hoursAgo(3) });
    await publish([hold(7)], { number: 31 }).catch(() => undefined);
    const leaves = leavesOf(ca, 7, 8, 9);
    const crls = await (await connectTo(service.grpcUrl)).crlCache.select(ca.pem);
    expect(await chainVerdicts(leaves, ca, crls)).toEqual(['REVOKED', 'good', 'REVOKED']);

    const run = (...args) => crld([...args, '--server', service.grpcUrl], { cwd: service.folder.root });
    expect((await run('export', '--out', 'out')).stderr).toMatch(/not on its latest CRL by number/);
    expect(CertificateList.readAll(readFileSync(service.folder.path('out/crls.pem')))).toHaveLength(2);
    const files = leaves.map(({ pem }, index) => service.folder.write(`${index}.pem`, pem));
    const { stdout } = await run('check', '--json', '--at', new Date().toISOString(), ...files);
    expect(JSON.parse(stdout).map(({ status }) => status)).toEqual(['revoked', 'good', 'revoked']);
  });
});

describe('a set of CRLs gives one answer', () => {
  const ca = newCa();
  const twin = newCa();
  const leaves = leavesOf(ca, 7, 8, 9);
  test.each([
    [
      'number and date disagree',
      [ca.crl([hold(9)], { number: 30, ...hoursAgo(3) }), ca.crl([hold(7)], { number: 12 })],
      'revoked',
    ],
    ['they agree', [ca.crl([hold(9)], { number: 12, ...hoursAgo(3) }), ca.crl([7], { number: 30 })], 'good'],
    [
      'a later delta has a lower number',
      [ca.crl([9], { number: 40, ...hoursAgo(3) }), ca.crl([7], { number: 3, base: 40 })],
      'revoked',
    ],
    ['another CA has the same name', [twin.crl([8], { number: 99 }), ca.crl([7])], 'good'],
  ])('when %s', async (_, crls, ninth) => {
    const expected = ['revoked', 'good', ninth];
    for (const ordered of [crls, crls.toReversed()]) {
      const { service, serve } = await startOneCa({ ca });
      await serve(crlPem(...ordered));
      expect(await service.verdicts(leaves)).toEqual(expected);
      expect(/out of order/.test(await warningsOf(service))).toBe(ninth === 'revoked');
      expect((await checkOffline(leaves, ca, ordered)).statuses).toEqual(expected);
      expect((await chainVerdicts(leaves, ca, ordered)).map((word) => word.toLowerCase())).toEqual(expected);
    }
  });

  test('two CAs of one name each take their own from one file', async () => {
    const origin = await startOrigin({ '/both': crlPem(ca.crl([7]), twin.crl([8])) });
    const service = await startService(
      Object.entries({ ca, twin }).map(([name, own]) => ({ name, ca: own, crl_url: origin.url('/both') })),
    );
    await Promise.all([service.fetch('ca'), service.fetch('twin')]);
    expect([await service.answers([7, 8], 'ca'), await service.answers([7, 8], 'twin')]).toEqual([
      ['revoked', 'good'],
      ['good', 'revoked'],
    ]);
  });

  test('a higher number with an earlier date clears nothing', async () => {
    const { service, publish } = await startOneCa();
    await publish([7], { number: 3 });
    await publish([9], { number: 900, ...hoursAgo(3) });
    expect(await service.answers([7, 8, 9])).toEqual(['revoked', 'good', 'revoked']);
  });
});

describe('a config edit lifts no revocation', () => {
  async function partitions(options) {
    const [ca, origin] = [newCa(), await startOrigin()];
    const sources = ['/a', '/b'].map((path) => ({ url: origin.url(path) }));
    const put = (path, entries, extra) =>
      origin.set(path, ca.crl(entries, { scope: { urls: origin.url(path) }, ...extra }));
    put('/a', [7]);
    put('/b', []);
    const service = await startService([{ ca, crl_source: sources }], options);
    await service.fetch();
    return { ca, origin, service, sources, put };
  }

  test('when a source leaves, until a reset', async () => {
    const { ca, service, sources } = await partitions();
    await service.reconfigure([{ ca, crl_source: [sources[1]] }]);
    await service.fetch();
    expect(await service.answers([7, 8])).toEqual(['revoked', 'good']);
    await service.reset();
    expect(await service.answers([7, 8])).toEqual(['good', 'good']);
  });

  test('or until old age', async () => {
    let now = Date.now();
    const { ca, service, sources, put } = await partitions({ now: () => now });
    await service.reconfigure([{ ca, crl_source: [sources[1]] }]);
    for (const expected of ['revoked', 'good']) {
      now += 60 * DAY;
      put('/b', [], { thisUpdate: now, nextUpdate: now + DAY });
      await service.fetch();
      expect(await service.answers([7])).toEqual([expected]);
    }
  });

  test('when the only source is pointed at another partition', async () => {
    const { ca, origin, service, publish } = await startOneCa();
    await publish([7]);
    origin.set('/other', ca.crl([], { scope: { urls: origin.url('/other') } }));
    await service.reconfigure([{ ca, crl_url: origin.url('/other') }]);
    await service.fetch();
    expect(await service.answers([7, 8])).toEqual(['revoked', 'good']);
  });
});

test('after a reset the archive, too, forgets a hold from the old numbering', async () => {
  const { ca, origin, service, publish } = await startOneCa({ config: { archive_retention: '1y' } });
  const leaf = ca.issue('leaf', { serial: 7 });
  await publish([{ serial: 7, reason: 'certificateHold' }], { number: 40, thisUpdate: Date.now() - 9 * HOUR });
  origin.set('/ca.crl', ca.crl([], { number: 1, thisUpdate: Date.now() - 3 * HOUR }));
  await service.reset();
  expect([await service.verdicts([leaf]), await archivedVerdicts(service, [leaf])]).toEqual([['good'], ['good']]);
});

describe.each([
  ['the bundle', () => 'crls.pem'],
  ['one URL', (url) => `crl?url=${encodeURIComponent(url)}`],
])("a crld that reads %s of another's mirror", (_, routeOf) => {
  const [old, current] = [newCa(), newCa()];
  test.each([
    ["a clone's CRL", () => current.crl([7], { number: 31, thisUpdate: Date.now() - HOUR })],
    ['a CRL that is dated ahead', () => current.crl([7], { number: 41, thisUpdate: Date.now() + HOUR })],
    ["a retired key's expired CRL", undefined],
  ])('revokes what only %s lists', async (_name, refused) => {
    const { origin, service, serve } = await startOneCa({ ca: [old, current] });
    if (!refused) await serve(old.crl([7], { thisUpdate: Date.now() - 9 * DAY, nextUpdate: Date.now() - 8 * DAY }));
    await serve(current.crl([9], { number: 40, thisUpdate: Date.now() - 2 * HOUR }));
    if (refused) await serve(refused()).catch(() => undefined);
    const crl_url = `${service.httpUrl}/v1/cas/Test%20CA/${routeOf(origin.url('/ca.crl'))}`;
    const second = await startService([{ ca: [old, current], crl_url }]);
    await second.fetch();
    expect(await second.answers([7, 8, 9])).toEqual(['revoked', 'good', 'revoked']);
    expect(await (await fetch(crl_url)).text()).not.toContain('only revoke');
  });
});

test("a delta that shares its base's number, and is dated a moment later, is no fault here or behind a mirror", async () => {
  const { ca, origin, service, serve } = await startOneCa();
  const thisUpdate = Date.now() - HOUR;
  origin.set('/delta', ca.crl([7], { number: 10, base: 9, thisUpdate: thisUpdate + 1000 }));
  await serve(ca.crl([7], { number: 10, thisUpdate, freshest: [origin.url('/delta')] }));
  expect((await service.status()).health.warnings).toEqual([]);
  origin.stop();
  const second = await startService([{ ca, crl_url: `${service.httpUrl}/v1/cas/Test%20CA/crls.pem` }]);
  await second.fetch();
  expect(await second.answers([7, 8])).toEqual(['revoked', 'good']);
});
