import { once } from 'node:events';
import { createServer, connect as dial } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { RpcClient } from '../../src/client/rpc-client.js';
import { keepWatching } from '../../src/client/watch.js';
import { ReplicationDefinition } from '../../src/gen/crld/v1/replication.js';
import { DAY } from '../../src/pki/time.js';
import { runProgram } from '../support/cli.js';
import { freePort } from '../support/environment.js';
import { connectTo, failure, startOneCa, startService } from '../support/service.js';

const range = (count) => Array.from({ length: count }, (_, index) => index + 1);
/** So long that only a push can explain an update. */
const NEVER_POLLS = { cacheDuration: DAY };

/** Stands between a client and the server. `freeze` makes the open connections go silent without closing. */
async function startRelay(target) {
  const sockets = [];
  const relay = createServer((near) => {
    const far = dial(Number(new URL(target.grpcUrl).port), '127.0.0.1');
    for (const socket of [near, far]) sockets.push(socket.on('error', () => undefined));
    near.pipe(far).pipe(near);
    far.on('close', () => near.destroy());
  }).listen(0, '127.0.0.1');
  onTestFinished(() => {
    relay.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(relay, 'listening');
  return {
    url: `grpc://127.0.0.1:${relay.address().port}`,
    freeze: () => sockets.map((socket) => socket.unpipe().pause()),
  };
}

test('is told of a new version at once, and fetches only the shard that changed', async () => {
  const { ca, service, publish } = await startOneCa();
  await publish(range(500));
  const crld = await connectTo(service.grpcUrl, NEVER_POLLS);
  const checker = crld.checker('Test CA');
  await Promise.all([once(crld, 'change'), checker.load()]);
  await Promise.all([once(checker, 'change'), publish(range(501))]);
  expect([checker.statusOf(501n).status, checker.stats.shardsFetched]).toEqual(['revoked', 17]);
  expect(await crld.checkCertificate(ca.issue('leaf', { serial: 501 }).pem)).toMatchObject({ status: 'revoked' });
  expect(await Promise.all([crld.listCAs(), crld.getCAStatus('Test CA'), crld.getCAStatus('Other')])).toMatchObject([
    ['Test CA'],
    { ready: true },
    undefined,
  ]);

  await Promise.all([once(checker, 'change'), service.reconfigure([])]);
  expect(checker.statusOf(1n)).toMatchObject({ code: 'NO_SUCH_CA' });
  await expect.poll(async () => (await crld.checkCertificate(ca.issue().pem)).code).toBe('UNKNOWN_ISSUER');
});

test('any number of clients cost the store nothing, and are served while it is down', async () => {
  const { service, publish } = await startOneCa();
  await publish(range(50_000));
  service.store.log.length = 0;
  const clients = await Promise.all(range(5).map(() => connectTo(service.grpcUrl)));
  expect(await Promise.all(clients.map((crld) => crld.checker('Test CA').isRevokedSN(50_000n)))).toEqual(
    Array(5).fill(true),
  );
  expect(service.store.log).toEqual([]);
});

test('answers unknown before the server is up, from its cache while it is down, and catches up when it is back', async () => {
  const grpcPort = await freePort();
  const errors = [];
  const checker = (
    await connectTo(`grpc://127.0.0.1:${grpcPort}`, { ...NEVER_POLLS, onError: (error) => errors.push(error) })
  ).checker('Test CA');
  await expect(checker.isRevokedSN(1n)).rejects.toEqual(
    failure('SERVER_UNAVAILABLE', /Cannot reach crld at 127\.0\.0\.1/),
  );
  await expect.poll(() => errors[0]).toEqual(failure('SERVER_UNAVAILABLE'));

  const { ca, entry, origin, service, publish } = await startOneCa({ grpcPort });
  await publish([1]);
  expect(await checker.isRevokedSN(1n)).toBe(true);
  await service.stop();
  expect([await checker.isRevokedSN(1n), await checker.isRevokedSN(2n)]).toEqual([true, false]);

  origin.set('/ca.crl', ca.crl([1, 2]));
  await (await startService([entry], { storeUrl: service.storeUrl })).fetch();
  await startService([entry], { storeUrl: service.storeUrl, grpcPort });
  await expect.poll(() => checker.statusOf(2n).status).toBe('revoked');
});

test('notices a connection that has gone silent', async () => {
  const { service, publish } = await startOneCa();
  await publish([]);
  const relay = await startRelay(service);
  const checker = (await connectTo(relay.url, NEVER_POLLS)).checker('Test CA');
  await checker.load();
  relay.freeze();
  await publish([1]);
  await expect.poll(() => checker.statusOf(1n).status).toBe('revoked');
});

test('polls while it has no watch stream', async () => {
  const { service, publish } = await startOneCa({ maxStreams: 4 });
  await publish([]);
  for (const _ of range(4))
    await service.client.stream(ReplicationDefinition, 'watch', {}, { timeout: Infinity }).next();
  const checker = (await connectTo(service.grpcUrl, { cacheDuration: 50 })).checker('Test CA');
  await publish([1]);
  await expect.poll(() => checker.statusOf(1n).status).toBe('revoked');
});

test('is not taken back by a replica that lags', async () => {
  const { entry, service, publish } = await startOneCa();
  await publish([]);
  const lagging = await startService([entry], { storeUrl: service.storeUrl });
  await lagging.answers([1]);
  await publish([1]);
  const target = { grpcUrl: service.grpcUrl };
  const checker = (await connectTo((await startRelay(target)).url)).checker('Test CA');
  await checker.load();
  target.grpcUrl = lagging.grpcUrl;
  await service.stop();
  await expect
    .poll(() =>
      checker.load().then(
        () => 'loaded',
        () => 'not yet',
      ),
    )
    .toBe('loaded');
  expect([...(await lagging.answers([1])), checker.statusOf(1n).status]).toEqual(['good', 'revoked']);
});

test('needs the read token when the server has one', async () => {
  const { service, publish } = await startOneCa({ readToken: { text: 'read-secret' } });
  await publish([1]);
  const ask = async (token) => (await connectTo(service.grpcUrl, { token })).checker('Test CA').isRevokedSN(1n);
  await expect(ask(undefined)).rejects.toEqual(failure('UNAUTHENTICATED'));
  expect(await ask('read-secret')).toBe(true);
});

test('an idle client keeps no process alive, but a call under way does', async () => {
  const { service, publish } = await startOneCa();
  await publish([1]);
  const targets = [service.grpcUrl, service.storeUrl, `grpc://127.0.0.1:${await freePort()}`];
  const program = `const answers = [];
    for (const target of ${JSON.stringify(targets)}) {
      const checker = (await crld.connect(target, { cacheDuration: 30, onError() {} })).checker('Test CA');
      answers.push(await checker.isRevokedSN(1n).catch(({ code }) => code));
    }
    console.log(JSON.stringify(answers));`;
  expect(await runProgram(program)).toEqual([true, true, 'SERVER_UNAVAILABLE']);
});

test.each([
  ['http://localhost'],
  ['grpc://'],
  ['grpc://user:secret@localhost'],
  ['grpc://127.0.0.1:1', { tls: {} }],
  ['sqlite:x', { cacheDuration: '15s' }],
])('connect(%j, %j) is refused', async (target, options) => {
  await expect(connectTo(target, options)).rejects.toEqual(failure('INVALID_ARGUMENT'));
});

test('time in which the application blocks its event loop is not held against the server', async () => {
  const { service } = await startOneCa();
  const { client } = service;
  const [reset, hint] = [vi.spyOn(client, 'reset'), vi.fn()];
  void keepWatching(client, { hint }, 4500);
  await expect.poll(() => hint).toHaveBeenCalled();
  const call = client.call(ReplicationDefinition, 'getCatalog', { knownRevision: '' }, { timeout: 4500 });
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4600);
  expect((await call).catalog.cas).toHaveLength(1);
  expect(reset).not.toHaveBeenCalled();
});

test('a call outlives a connection that the server dropped, but not a silent server', async () => {
  const relay = await startRelay((await startOneCa()).service);
  const client = new RpcClient(relay.url, {});
  onTestFinished(() => client.close());
  const ask = (options) => client.call(ReplicationDefinition, 'getCatalog', { knownRevision: '' }, options);
  await ask();
  for (const socket of relay.freeze()) socket.destroy();
  expect((await ask()).catalog.cas).toHaveLength(1);
  relay.freeze();
  await expect(ask({ timeout: 200 })).rejects.toEqual(failure('SERVER_UNAVAILABLE', /no answer within 0.2 s/));
  expect((await ask()).catalog.cas).toHaveLength(1);
});
