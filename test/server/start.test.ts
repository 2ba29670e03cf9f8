import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { RpcClient } from '../../src/client/rpc-client.js';
import { CertificateAuthoritiesDefinition as Authorities } from '../../src/gen/tokenserver/admin/certificate_authorities.js';
import { openStore } from '../../src/store/open.js';
import { crld, serve } from '../support/cli.js';
import { freePort, tempFolder } from '../support/environment.js';
import { newCa } from '../support/pki.js';
import { connectTo, failure, startOneCa, startService, writeConfig } from '../support/service.js';
import { pauseAt, storeIsDown, tapped } from '../support/stores.js';

const portOf = (url) => Number(new URL(url).port);

test.each([
  ['port', 'httpUrl'],
  ['grpcPort', 'grpcUrl'],
])("a start whose %s is busy leaves the live server's CAs alone", async (option, url) => {
  const { service, publish } = await startOneCa();
  await publish([7]);
  const staging = startService([{ ca: newCa('Staging') }], {
    storeUrl: service.storeUrl,
    [option]: portOf(service[url]),
  });
  await expect(staging).rejects.toEqual(failure('INVALID_ARGUMENT', /Cannot listen/));
  const reader = await connectTo(service.storeUrl);
  expect([await reader.listCAs(), await reader.checker('Test CA').isRevokedSN(7n)]).toEqual([['Test CA'], true]);
});

test('a start that fails leaves no store and no admin token, and one that works makes both', async () => {
  const busy = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void busy.close());
  await once(busy, 'listening');
  const folder = tempFolder({ 'wrong.yaml': 'colour: red' });
  writeConfig(folder, [{ ca: newCa() }]);
  const before = readdirSync(folder.root);
  for (const args of [
    ['--port', String(busy.address().port)],
    ['--port', '0', '--config', 'wrong.yaml'],
  ]) {
    expect((await crld(['serve', '--grpc-port', '0', ...args], { cwd: folder.root })).code).toBe(2);
    expect(readdirSync(folder.root)).toEqual(before);
  }
  expect((await (await serve(folder)).run('import')).code).toBe(0);
});

/** A server for "New" on a store that has "Old", stopped just before its import, with three calls waiting. */
async function startWithCallsWaiting() {
  const old = await startService([{ ca: newCa('Old') }]);
  await old.stop();
  const store = tapped(await openStore(old.storeUrl, { create: true }));
  const pause = pauseAt(store, 'transaction');
  const [port, grpcPort] = [await freePort(), await freePort()];
  const starting = startService([{ ca: newCa('New') }], { port, grpcPort, openStore: async () => store });
  await pause.reached;
  const client = new RpcClient(`grpc://127.0.0.1:${grpcPort}`, {});
  onTestFinished(() => client.close());
  const calls = [
    fetch(`http://127.0.0.1:${port}/healthz`).then(({ status }) => status),
    fetch(`http://127.0.0.1:${port}/v1/cas/Old/serials/8`).then(({ status }) => status),
    client.call(Authorities, 'listCAs', {}).catch(({ code }) => code),
  ];
  expect(await Promise.race([...calls, sleep(300, 'held')])).toBe('held');
  return { store, starting, resume: pause.resume, calls };
}

test('calls that come before the import wait for it', async () => {
  const { starting, resume, calls } = await startWithCallsWaiting();
  resume();
  await starting;
  expect(await Promise.all(calls)).toEqual([200, 404, { cn: ['New'] }]);
});

test('calls that wait for a start that fails are refused', async () => {
  const { store, starting, resume, calls } = await startWithCallsWaiting();
  store.before = storeIsDown;
  resume();
  await expect(starting).rejects.toEqual(failure('STORE_UNAVAILABLE'));
  expect(await Promise.all(calls)).toEqual([503, 503, 'SERVER_UNAVAILABLE']);
});

test('a start does not fail once it has imported', async () => {
  const store = tapped(await openStore(`sqlite:${tempFolder().path('crld.db')}`, { create: true }));
  store.before = (line) => line === 'snapshot' && storeIsDown();
  const service = await startService([{ ca: newCa() }], { openStore: async () => store });
  store.before = undefined;
  expect(await service.client.call(Authorities, 'listCAs', {})).toEqual({ cn: ['Test CA'] });
});
