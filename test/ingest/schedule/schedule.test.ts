import { describe, expect, test } from 'vitest';
import { CrldError } from '../../../src/errors/crld-error.js';
import { Source } from '../../../src/gen/crld/v1/version.js';
import { withOutcomes } from '../../../src/ingest/schedule/due-times.js';
import { DAY, HOUR, MINUTE, SECOND } from '../../../src/pki/time.js';
import { startOrigin } from '../../support/origin.js';
import { newCa } from '../../support/pki.js';
import { failure, startOneCa, startService, writeConfig } from '../../support/service.js';

test('an early CRL is picked up at the next poll, and a hanging CA holds up no other', async () => {
  const [stuck, ca] = [newCa('Stuck'), newCa()];
  const origin = await startOrigin({
    '/stuck': () => undefined,
    '/ca': ca.crl([1], { nextUpdate: Date.now() + 30 * DAY }),
  });
  const service = await startService(
    [
      { ca: stuck, crl_url: origin.url('/stuck') },
      { ca, crl_url: origin.url('/ca') },
    ],
    { fetchInterval: 50 },
  );
  await expect.poll(() => service.answers([1, 2])).toEqual(['revoked', 'good']);
  origin.set('/ca', ca.crl([1, 2]));
  await expect.poll(() => service.answers([2])).toEqual(['revoked']);
  expect(await service.answers([1], 'Stuck')).toEqual(['NOT_READY']);
});

test('the config is read again: a new CA is fetched, and a broken edit is logged and changes nothing', async () => {
  const ca = newCa();
  const service = await startService([], { fetchInterval: 50 });
  service.folder.write('ca.crl', ca.crl([1]));
  writeConfig(service.folder, [{ ca, crl_url: 'ca.crl' }]);
  await expect.poll(() => service.answers([1]).catch(() => [])).toEqual(['revoked']);
  service.folder.write('crld.yaml', '');
  await expect
    .poll(() => service.logs)
    .toContainEqual(expect.objectContaining({ code: 'INVALID_CONFIG', msg: expect.stringContaining('empty') }));
  expect(await service.answers([1])).toEqual(['revoked']);
});

test("a source is due after its CA's own interval, and not before Retry-After", async () => {
  let now = Date.now();
  const { service, origin, publish } = await startOneCa({ now: () => now, config: { fetch_interval: '10m' } });
  const fetchesAfter = async (delay) => {
    now += delay;
    return (await service.engine.refresher.refreshIfDue('Test CA', { all: false })) !== undefined;
  };
  await publish([]);
  expect([await fetchesAfter(9 * MINUTE), await fetchesAfter(MINUTE)]).toEqual([false, true]);
  origin.set('/ca.crl', (_request, response) => response.writeHead(429, { 'retry-after': '1800' }).end());
  expect([await fetchesAfter(10 * MINUTE), await fetchesAfter(29 * MINUTE), await fetchesAfter(MINUTE)]).toEqual([
    true,
    false,
    true,
  ]);
});

test('retries back off with jitter, from sooner than the interval to later', () => {
  const refreshed = {
    sources: [Source.create({ id: 's' })],
    outcomes: new Map([['s', new CrldError('FETCH_FAILED', 'Down.')]]),
  };
  let attempts = [];
  const delays = Array.from({ length: 20 }, () => {
    attempts = withOutcomes(attempts, refreshed, 0, { interval: MINUTE, maxLag: Infinity, defaultLifetime: DAY });
    return attempts[0].retryAt;
  });
  expect(delays[0]).toBeLessThanOrEqual(5 * SECOND);
  expect(Math.min(...delays.slice(10))).toBeGreaterThan(2 * MINUTE);
  expect(Math.max(...delays)).toBeLessThanOrEqual(5 * MINUTE);
  expect(new Set(delays.slice(10)).size).toBeGreaterThan(1);
});

test('fetches waiting for one CA are bounded', async () => {
  const { service, origin } = await startOneCa();
  origin.set('/ca.crl', () => undefined);
  await expect(Promise.race(Array.from({ length: 20 }, () => service.fetch()))).rejects.toEqual(
    failure('BUSY', /limit of 16/),
  );
});

describe('a CRL that nobody reissues', () => {
  const lifetime = (now) => ({ thisUpdate: now, nextUpdate: now + 10 * DAY });

  test('is warned of well before it expires; then its serials stay revoked, and the others are unknown', async () => {
    let now = Math.floor(Date.now() / 1000) * 1000;
    const { service, publish } = await startOneCa({ now: () => now });
    await publish([1], lifetime(now));
    now += 9.5 * DAY;
    await service.fetch();
    expect(service.logs).toContainEqual(expect.objectContaining({ level: 40, state: 'expiring' }));
    now += 0.5 * DAY;
    expect(await service.answers([1, 2])).toEqual(['revoked', 'good']);
    now += 1;
    expect(await service.answers([1, 2])).toEqual(['revoked', 'STALE']);
    expect((await service.status()).health.state).toBe('stale');
  });

  test.each([
    [{ stale_grace: '12h' }, lifetime, [10 * DAY + HOUR, 'stale'], [10 * DAY + 13 * HOUR, 'STALE']],
    [{ on_stale: 'ALLOW' }, lifetime, [DAY, 'good'], [300 * DAY, 'stale']],
    [{}, () => ({ nextUpdate: null }), [6 * DAY, 'good'], [7 * DAY, 'STALE']],
    [{ max_crl_age: '2d' }, () => ({ nextUpdate: null }), [DAY, 'good'], [2 * DAY, 'STALE']],
  ])('under %j', async (config, dates, ...steps) => {
    const start = Date.now();
    let now = start;
    const { ca, service, publish } = await startOneCa({ config, now: () => now });
    await publish([1], dates(start));
    for (const [age, expected] of steps) {
      now = start + age;
      expect([...(await service.answers([1, 2])), ...(await service.verdicts([ca.issue()]))]).toEqual([
        'revoked',
        expected,
        expected,
      ]);
    }
  });

  test('on_stale ALLOW does not make good what was never loaded', async () => {
    const { service } = await startOneCa({ config: { on_stale: 'ALLOW' } });
    expect(await service.answers([1])).toEqual(['NOT_READY']);
  });
});
