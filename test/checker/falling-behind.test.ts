// Every copy knows how far behind it is, and none goes back. Serial 7 is revoked, and 8 is not.
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../src/pki/time.js';
import { shardPartsOf } from '../../src/store/parts.js';
import { crld } from '../support/cli.js';
import { freePort } from '../support/environment.js';
import { startOrigin } from '../support/origin.js';
import { newCa } from '../support/pki.js';
import { connectTo, failure, inAWord, startOneCa, startService } from '../support/service.js';

const hold = (serial) => ({ serial, reason: 'certificateHold' });
const wordsOf = (checker, ...serials) => serials.map((serial) => inAWord(checker.statusOf(BigInt(serial))));
const fetchDue = (service) => service.engine.refresher.refreshIfDue('Test CA', { all: false });

/** A clock that runs, and can be stepped. */
function steppedClock() {
  let offset = 0;
  const step = (by) => {
    offset += by;
  };
  return { now: () => Date.now() + offset, step };
}

async function loadedChecker(target, options) {
  const checker = (await connectTo(target, options)).checker('Test CA');
  await checker.load();
  return checker;
}

describe('the last confirmation', () => {
  test('reaches checkers on the store and over gRPC, moves with a 304, and not with a failure', async () => {
    const { origin, service, publish } = await startOneCa();
    const before = new Date();
    await publish([7]);
    const checkers = await Promise.all([service.storeUrl, service.grpcUrl].map((target) => loadedChecker(target)));
    const confirmed = async () => {
      await Promise.all(checkers.map((checker) => checker.load()));
      const { confirmedAt } = (await service.status()).health;
      expect(checkers.map((checker) => checker.confirmedAt)).toEqual([confirmedAt, confirmedAt]);
      return Number(confirmedAt);
    };
    const first = await confirmed();
    expect(first).toBeGreaterThanOrEqual(Number(before));
    await service.fetch();
    const second = await confirmed();
    expect(second).toBeGreaterThan(first);
    origin.set('/ca.crl', undefined);
    await service.fetch().catch(() => undefined);
    expect(await confirmed()).toBe(second);
  });

  test('under max_lag bounds good everywhere, whatever on_stale says, and shows', async () => {
    const { now, step } = steppedClock();
    const { ca, service, publish } = await startOneCa({ now, config: { max_lag: '15m', on_stale: 'ALLOW' } });
    await publish([7], { nextUpdate: Date.now() + 180 * DAY });
    step(14 * MINUTE);
    expect(await service.answers([7, 8])).toEqual(['revoked', 'good']);
    step(2 * MINUTE);
    expect([await service.answers([7, 8]), await service.verdicts([ca.issue()])]).toEqual([
      ['revoked', 'LAGGING'],
      ['LAGGING'],
    ]);
    // Its own clock says that no time has passed. It goes by the age that the server gives.
    const remote = await loadedChecker(service.grpcUrl);
    expect(wordsOf(remote, 7, 8)).toEqual(['revoked', 'LAGGING']);
    expect(await crld(['status', '--server', service.grpcUrl])).toMatchObject({
      code: 3,
      stdout: expect.stringMatching(/CONFIRMED.*lagging.*max_lag is 15m/s),
    });
    expect(await (await service.http('/')).text()).toMatch(/Last confirmed with the origin: <time[^>]*>16m ago/);
    const [, seconds] = /^crld_confirmed_timestamp_seconds\{ca="Test CA"\} (.+)$/m.exec(
      await (await service.http('/metrics')).text(),
    );
    expect(Math.floor((now() - seconds * 1000) / MINUTE)).toBe(16);

    await fetchDue(service);
    await remote.load();
    expect([await service.answers([8]), wordsOf(remote, 8)]).toEqual([['good'], ['good']]);
  });

  test('runs out in a checker that has lost its server', async () => {
    const { service, publish } = await startOneCa({ config: { max_lag: '1s' }, fetchInterval: MINUTE });
    await publish([7]);
    const checker = await loadedChecker(service.grpcUrl);
    await expect.poll(() => wordsOf(checker, 7, 8)).toEqual(['revoked', 'good']);
    await service.stop();
    await expect.poll(() => wordsOf(checker, 7, 8)).toEqual(['revoked', 'LAGGING']);
  });

  test('is the oldest among the sources, even after the clock is stepped back', async () => {
    const { now, step } = steppedClock();
    const [ca, origin] = [newCa(), await startOrigin()];
    const crl_source = ['/a', '/b'].map((path) => ({ url: origin.url(path) }));
    for (const path of ['/a', '/b']) origin.set(path, ca.crl([], { scope: { urls: origin.url(path) } }));
    const service = await startService([{ ca, crl_source, max_lag: '15m' }], { now });
    await service.fetch();
    origin.set('/a', undefined);
    for (const [by, expected] of [
      [-2 * HOUR, 'good'],
      [16 * MINUTE, 'LAGGING'],
    ]) {
      step(by);
      await service.fetch().catch(() => undefined);
      expect(await service.answers([8])).toEqual([expected]);
    }
  });
});

describe('a server that comes back on an empty store', () => {
  async function restarted(options) {
    const grpcPort = await freePort();
    const { ca, entry, origin, service, publish } = await startOneCa({ grpcPort, ...options });
    const older = ca.crl([hold(9)], { number: 4, thisUpdate: Date.now() - 2 * HOUR });
    await publish([7], { number: 5 });
    const checker = await loadedChecker(service.grpcUrl);
    await service.stop();
    // Its clock is wrong too, so that nothing can be ordered by it.
    const next = await startService([entry], { grpcPort, now: () => Date.now() - MINUTE });
    const serve = async (crl) => {
      origin.set('/ca.crl', crl);
      await next.fetch();
      await checker.load();
    };
    await expect
      .poll(() =>
        checker.load().then(
          () => true,
          () => false,
        ),
      )
      .toBe(true);
    return { ca, entry, older, checker, next, serve };
  }

  test('takes nothing from a checker, which follows it once it has something newer', async () => {
    const { ca, older, checker, serve } = await restarted();
    const { confirmedAt } = checker;
    expect(wordsOf(checker, 7, 8, 9)).toEqual(['revoked', 'good', 'good']);
    await serve(older);
    expect([wordsOf(checker, 7, 8, 9), checker.confirmedAt]).toEqual([['revoked', 'good', 'good'], confirmedAt]);
    await serve(ca.crl([8], { number: 6 }));
    expect(wordsOf(checker, 7, 8, 9)).toEqual(['good', 'revoked', 'good']);
  });

  test("cannot lift a revocation with a lower number, but an admin's reset can", async () => {
    const { ca, checker, next, serve } = await restarted();
    await serve(ca.crl([9], { number: 1, thisUpdate: Date.now() - 5 * MINUTE }));
    expect(wordsOf(checker, 7, 8, 9)).toEqual(['revoked', 'good', 'revoked']);
    await next.reset();
    await checker.load();
    expect(wordsOf(checker, 7, 8, 9)).toEqual(['good', 'good', 'revoked']);
  });

  test('can still remove the CA, or replace its key', async () => {
    const { entry, checker, next } = await restarted();
    await next.reconfigure([{ ...entry, ca: newCa() }]);
    await checker.load();
    expect(wordsOf(checker, 8)).toEqual(['NOT_READY']);
    await next.reconfigure([]);
    await expect(checker.load()).rejects.toEqual(failure('NO_SUCH_CA'));
  });
});

test('a remote checker hears that its server cannot load the store', async () => {
  const { ca, entry, origin, service, publish } = await startOneCa();
  await publish([]);
  const checker = await loadedChecker(service.grpcUrl);
  origin.set('/ca.crl', ca.crl([7]));
  await (await startService([entry], { storeUrl: service.storeUrl })).fetch();
  for (let index = 0; index < 16; index++) {
    const { kind, parent } = shardPartsOf('Test CA', index);
    await service.store.delete((await service.store.list(kind, parent)).map((name) => [...parent, [kind, name]]));
  }
  await expect(service.engine.registry.checker('Test CA').load()).rejects.toEqual(failure('STORE_CORRUPT'));
  await expect(checker.load()).rejects.toEqual(failure('STORE_CORRUPT', /server answers from memory/));
  expect((await service.status()).health).toMatchObject({
    state: 'failing',
    summary: expect.stringContaining('earlier version'),
  });
  await service.fetch();
  await checker.load();
  expect(wordsOf(checker, 7, 8)).toEqual(['revoked', 'good']);
});

describe('fetching', () => {
  test('goes on when the clock is stepped back', async () => {
    const { now, step } = steppedClock();
    const { ca, origin, service, publish } = await startOneCa({ now });
    await publish([], { thisUpdate: Date.now() - DAY });
    step(-2 * HOUR);
    origin.set('/ca.crl', ca.crl([7]));
    await fetchDue(service);
    expect(await service.answers([7, 8])).toEqual(['revoked', 'good']);
  });

  test('falls due before nextUpdate, and not much more often for that', async () => {
    const { now, step } = steppedClock();
    const { ca, origin, service, publish } = await startOneCa({ now, config: { fetch_interval: '1h' } });
    await publish([], { nextUpdate: now() + 20 * MINUTE });
    for (let minute = 1; minute <= 30; minute++) {
      step(MINUTE);
      if (minute === 18) origin.set('/ca.crl', ca.crl([7]));
      await fetchDue(service);
      expect(await service.answers([8])).toEqual(['good']);
    }
    expect(origin.requests.length).toBeLessThan(7);
  });

  test('does not wait for a partition that trickles, time after time, and takes it in when it ends', async () => {
    const [ca, origin] = [newCa(), await startOrigin()];
    const crlOf = (path, entries) => ca.crl(entries, { scope: { urls: origin.url(path) } });
    for (const path of ['/slow', '/fast']) origin.set(path, crlOf(path, []));
    const crl_source = ['/slow', '/fast'].map((path) => ({ url: origin.url(path) }));
    const service = await startService([{ ca, crl_source }], { fetchInterval: 100 });
    await expect.poll(() => service.answers([8])).toEqual(['good']);
    const response = await new Promise((resolve) => origin.set('/slow', (_request, held) => resolve(held)));
    for (const serials of [[7], [7, 9]]) {
      origin.set('/fast', crlOf('/fast', serials));
      await expect.poll(() => service.answers(serials)).toEqual(serials.map(() => 'revoked'));
    }
    response.end(crlOf('/slow', [5]));
    await expect.poll(() => service.answers([5, 8])).toEqual(['revoked', 'good']);
  });

  test('aborts the download from a URL that the config no longer has', async () => {
    const [ca, origin] = [newCa(), await startOrigin()];
    const requested = new Promise((resolve) => origin.set('/old', (_request, held) => resolve(held)));
    const service = await startService([{ ca, crl_url: origin.url('/old') }], { fetchInterval: MINUTE });
    const closed = once(await requested, 'close');
    origin.set('/new', ca.crl([7]));
    await service.reconfigure([{ ca, crl_url: origin.url('/new') }]);
    await expect.poll(() => service.answers([7, 8])).toEqual(['revoked', 'good']);
    await closed;
  });
});

describe("a CA whose clients are refused for the CA's own sake is failing", () => {
  test.each([
    ['revoked by its root', {}, (issuing) => [issuing.serial], /itself revoked by "Root"/],
    ['expired', { notAfter: Date.now() - DAY }, () => [], /expired/],
    ['neither', {}, () => [], undefined],
  ])('%s', async (_, options, revokedOf, summary) => {
    const root = newCa('Root');
    const issuing = root.issueCa('Test CA', options);
    const origin = await startOrigin({ '/root': root.crl(revokedOf(issuing)), '/issuing': issuing.crl([]) });
    const service = await startService([
      { ca: root, crl_url: origin.url('/root') },
      { ca: issuing, crl_url: origin.url('/issuing') },
    ]);
    await Promise.all([service.fetch('Root'), service.fetch()]);
    const health = summary ? { state: 'failing', summary: expect.stringMatching(summary) } : { state: 'ok' };
    expect((await service.status()).health).toMatchObject(health);
    expect((await (await connectTo(service.storeUrl)).getCAStatus('Test CA')).health).toMatchObject(health);
    expect((await crld(['status', '--server', service.grpcUrl])).code).toBe(summary ? 3 : 0);
    expect(await (await service.http('/metrics')).text()).toContain(`crld_ca_refused{ca="Test CA"} ${summary ? 1 : 0}`);
  });
});
