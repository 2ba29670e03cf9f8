import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, credentials } from '@grpc/grpc-js';
import { expect, onTestFinished, test } from 'vitest';
import { ReplicationDefinition } from '../../src/gen/crld/v1/replication.js';
import { GrpcPort } from '../../src/server/grpc.js';
import { replicationRpcs } from '../../src/server/rpcs/replication.js';

test('a client that stops reading stops the stream, so the server buffers little for it', async () => {
  let [produced, ended] = [0, false];
  async function* endless() {
    try {
      for (; ; produced++) yield { data: Buffer.alloc(128 << 10) };
    } finally {
      ended = true;
    }
  }
  const rpc = {
    ...replicationRpcs({}).find(({ type }) => type === ReplicationDefinition.methods.readShard),
    handle: endless,
  };
  const port = new GrpcPort(
    [rpc],
    { admit: async () => undefined, isOpen: () => true, explain: (error) => error },
    undefined,
  );
  await once(port.listener.listen(0, '127.0.0.1'), 'listening');
  const client = new Client(`127.0.0.1:${port.listener.address().port}`, credentials.createInsecure());
  onTestFinished(() => {
    client.close();
    port.listener.close();
    port.destroy();
  });
  const call = client.makeServerStreamRequest(
    rpc.path,
    (bytes) => bytes,
    (bytes) => bytes,
    Buffer.alloc(0),
  );
  call.on('error', () => undefined);
  await once(call, 'readable');
  for (let before = -1; before !== produced && produced < 1000; await sleep(200)) before = produced;
  expect(produced).toBeLessThan(64);
  call.cancel();
  await expect.poll(() => ended).toBe(true);
});

test('changes that a watcher is slow to read are merged', async () => {
  const registry = new EventEmitter();
  const watch = replicationRpcs({ registry }).find(({ path }) => path.endsWith('/Watch'));
  const stream = watch.handle({}, { signal: new AbortController().signal });
  await stream.next();
  for (let change = 0; change < 10_000; change++) registry.emit('change', `CA ${change % 2}`);
  expect((await stream.next()).value).toEqual({ changedCas: ['CA 0', 'CA 1'], catalogChanged: false });
  await stream.return();
  expect(registry.listenerCount('change')).toBe(0);
});
