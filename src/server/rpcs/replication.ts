import { toConfirmation } from '../../checker/confirmations.js';
import type { Registry } from '../../checker/registry.js';
import { CrldError } from '../../errors/crld-error.js';
import { type Chunk, ReplicationDefinition, type WatchResponse } from '../../gen/crld/v1/replication.js';
import { crlInfosOf } from '../../revocation/stored-crls.js';
import { HEARTBEAT_INTERVAL } from '../../rpc/method.js';
import { versionIdOf } from '../../store/ca-state.js';
import type { Engine } from '../engine.js';
import { implement, type Rpc, type StreamContext } from './rpc.js';

/** A stream holds one chunk at a time, so this is what a slow client can make the server buffer. */
const CHUNK_BYTES = 128 << 10;

/** Serves remote checkers from the very memory that the server answers from. */
export function replicationRpcs({ registry }: Engine): Rpc[] {
  return implement(ReplicationDefinition, {
    getCatalog: [
      'read',
      async ({ knownRevision }) => {
        const { catalog } = await registry.directory();
        return { catalog: catalog.revision === knownRevision ? undefined : catalog };
      },
    ],
    getVersion: [
      'read',
      async ({ ca, knownChangedAt, knownId }) => {
        const { version, confirmation, lag } = await registry.versionOf(ca);
        const isKnown = knownId ? versionIdOf(version) === knownId : version.changedAt <= knownChangedAt;
        return {
          version: isKnown ? undefined : version,
          confirmation: confirmation && toConfirmation(confirmation.at, lag),
          failure: registry.checker(ca).failure,
        };
      },
    ],
    readShard: [
      'read',
      async function* ({ ca, index, sha1 }) {
        const { version, shards } = await registry.versionOf(ca);
        const shard = version.shards[index]?.sha1 === sha1 ? shards[index] : undefined;
        if (!shard)
          throw new CrldError('CONFLICT', 'That shard is not in the current version. Ask for the version again.');
        yield* chunksOf(shard.bytes);
      },
    ],
    readCRL: [
      'read',
      async function* ({ ca, sha256 }) {
        const { version } = await registry.versionOf(ca);
        const info = crlInfosOf(version.sources).find((crl) => crl.sha256 === sha256);
        if (!info)
          throw new CrldError('NO_SUCH_CRL', 'That CRL is not in the current version. Ask for the version again.');
        for await (const piece of registry.backend.crl(ca, info)) yield* chunksOf(piece);
      },
    ],
    watch: ['read', (_, context) => watch(registry, context)],
  });
}

export function* chunksOf(bytes: Uint8Array): Generator<Chunk> {
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES)
    yield { data: bytes.subarray(start, start + CHUNK_BYTES) };
}

/** Changes that come while the client is slow to read are merged, so at most one name for each CA ever waits. */
async function* watch(registry: Registry, { signal }: StreamContext): AsyncGenerator<WatchResponse> {
  const changed = new Set<string>();
  let catalogChanged = false;
  let wake = () => {};
  const onChange = (ca: string) => {
    changed.add(ca);
    wake();
  };
  const onCatalog = () => {
    catalogChanged = true;
    wake();
  };
  const heartbeat = setInterval(() => wake(), HEARTBEAT_INTERVAL);
  signal.addEventListener('abort', () => wake());
  registry.on('change', onChange).on('catalog', onCatalog);
  try {
    while (!signal.aborted) {
      const woken = new Promise<void>((resolve) => {
        wake = resolve;
      });
      const news = { changedCas: [...changed], catalogChanged };
      changed.clear();
      catalogChanged = false;
      yield news;
      await woken;
    }
  } finally {
    clearInterval(heartbeat);
    registry.off('change', onChange).off('catalog', onCatalog);
  }
}
