// When an import returns, this server answers from the imported config.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { openStore } from '../../src/store/open.js';
import { newCa } from '../support/pki.js';
import { ADMIN_TOKEN, failure, startOneCa, startService, writeConfig } from '../support/service.js';
import { pauseAt, storeIsDown, tapped } from '../support/stores.js';

async function readConfigByCron(service) {
  const response = await service.http('/internal/cron/read-config', {
    headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
  });
  if (!response.ok) throw await response.json();
}

/** "Test CA" with 7 revoked, and an entry that replaces its key, after which nothing is good. */
async function loadedCa() {
  const { entry, service, publish } = await startOneCa();
  await publish([7]);
  return { entry, service, rekeyed: { ...entry, ca: newCa() } };
}

describe.each([
  ['ImportCAConfigs', (service) => service.importConfig()],
  ['the cron route', readConfigByCron],
])('%s', (_, importOn) => {
  test('waits for a change that another replica imported first', async () => {
    const { service, rekeyed } = await loadedCa();
    await startService([rekeyed], { storeUrl: service.storeUrl });
    expect(await service.answers([8])).toEqual(['good']);
    writeConfig(service.folder, [rekeyed]);
    await importOn(service);
    expect(await service.answers([8])).toEqual(['NOT_READY']);
  });

  test('drops a CA that another replica removed first', async () => {
    const { service } = await loadedCa();
    await startService([], { storeUrl: service.storeUrl });
    writeConfig(service.folder, []);
    await importOn(service);
    await expect(service.answers([8])).rejects.toEqual(failure('NO_SUCH_CA'));
  });

  test.each(['snapshot', 'get CA CRL CRLShardHeader'])(
    'fails for as long as the reload does, at "%s"',
    async (step) => {
      const { service, rekeyed } = await loadedCa();
      writeConfig(service.folder, [rekeyed]);
      service.store.before = (line) => line === step && storeIsDown();
      for (let attempt = 0; attempt < 2; attempt++) {
        await expect(importOn(service)).rejects.toEqual(
          failure('RELOAD_FAILED', /config is stored, but this server still answers from the old one.*store is down/),
        );
      }
      service.store.before = undefined;
      await importOn(service);
      expect(await service.answers([8])).toEqual(['NOT_READY']);
    },
  );

  test('does not fail for a CA that has nothing loaded', async () => {
    const { entry, service } = await loadedCa();
    await service.reconfigure([]);
    writeConfig(service.folder, [entry]);
    service.store.before = (line) => line === 'get CRLShardBody' && storeIsDown();
    await importOn(service);
    expect(await service.answers([8])).toEqual(['STORE_UNAVAILABLE']);
  });
});

test("the cron route waits for another replica's config too", async () => {
  const { service, rekeyed } = await loadedCa();
  await startService([rekeyed], { storeUrl: service.storeUrl });
  await readConfigByCron(service);
  expect(await service.answers([8])).toEqual(['NOT_READY']);
});

test('a start does not wait for the first load, but an import does', async () => {
  const { entry, service, rekeyed } = await loadedCa();
  const store = tapped(await openStore(service.storeUrl, { create: true }));
  const pause = pauseAt(store, 'get CRLShardBody');
  const loading = await startService([entry], { openStore: async () => store });
  await pause.reached;
  const importing = loading.reconfigure([rekeyed]);
  expect(await Promise.race([importing, sleep(200, 'waiting')])).toBe('waiting');
  pause.resume();
  await importing;
  expect(await loading.answers([8])).toEqual(['NOT_READY']);
});
