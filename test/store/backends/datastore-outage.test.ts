import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { runProgram } from '../../support/cli.js';
import { tempFolder } from '../../support/environment.js';
import { failure, startOneCa } from '../../support/service.js';
import { newStoreUrl } from '../../support/stores.js';

test.skipIf(!process.env.DATASTORE_EMULATOR_HOST)('the connection to Datastore is cut, and comes back', async () => {
  const storeUrl = await newStoreUrl('datastore');
  const emulatorPort = Number(process.env.DATASTORE_EMULATOR_HOST.split(':')[1]);
  const sockets = [];
  const relay = createServer((near) => {
    const far = connect(emulatorPort, '127.0.0.1');
    for (const socket of [near, far]) sockets.push(socket.on('error', () => undefined));
    near.pipe(far).pipe(near);
  }).listen(0, '127.0.0.1');
  await once(relay, 'listening');
  const { port } = relay.address();
  const cut = () => {
    relay.close();
    for (const socket of sockets) socket.destroy();
  };
  vi.stubEnv('DATASTORE_EMULATOR_HOST', `127.0.0.1:${port}`);
  onTestFinished(() => {
    vi.unstubAllEnvs();
    cut();
  });

  const { service, publish } = await startOneCa({ storeUrl, pollInterval: 100 });
  await publish([1]);
  cut();
  await expect(publish([1, 2])).rejects.toEqual(failure('STORE_UNAVAILABLE'));
  expect(await service.answers([1, 3])).toEqual(['revoked', 'good']);
  relay.listen(port, '127.0.0.1');
  await expect
    .poll(() =>
      service.fetch().then(
        () => service.answers([2]),
        () => [],
      ),
    )
    .toEqual(['revoked']);
});

test('missing credentials are an error to catch, and do not end the process', async () => {
  // A file that is named and absent ends the search before it can reach any host.
  const env = { DATASTORE_EMULATOR_HOST: undefined, GOOGLE_APPLICATION_CREDENTIALS: tempFolder().path('none.json') };
  const program = `console.log(JSON.stringify(await crld.connect('datastore://p/ns').catch(({ code, message }) => ({ code, message }))));`;
  expect(await runProgram(program, { env })).toEqual(failure('STORE_UNAVAILABLE', /credentials/));
});
