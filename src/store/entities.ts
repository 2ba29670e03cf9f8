import { deflateSync, inflateSync } from 'node:zlib';
import { CrldError } from '../errors/crld-error.js';
import {
  CAEntity,
  ConfigEntity,
  CRLEntity,
  FetchStateEntity,
  SweepEntity,
  UniqueIDMapEntity,
} from '../gen/crld/store/v1/entities.js';
import { ShardHeader } from '../gen/crld/v1/health.js';
import { SHARD_COUNT } from '../shards/layout.js';
import type { Document, Key, Reader } from './document-store.js';

/** Where an entity is stored, and how. */
export interface EntityRef<T> {
  readonly key: Key;
  decode(data: Uint8Array): T | undefined;
  holding(value: T): Document;
}

interface Codec<T> {
  encode(value: T): { finish(): Uint8Array };
  decode(data: Uint8Array): T;
}

/** Entities are protobuf under zlib, which keeps a thousand sources within one document and adds a checksum. */
export function entityRef<T>(key: Key, codec: Codec<T>, ifDamaged: 'fail' | 'start afresh' = 'fail'): EntityRef<T> {
  return {
    key,
    holding: (value) => ({ key, data: deflateSync(codec.encode(value).finish(), { level: 1 }) }),
    decode(data) {
      try {
        return codec.decode(inflateSync(data));
      } catch (cause) {
        if (ifDamaged === 'start afresh') return undefined;
        const message = `The stored entity ${JSON.stringify(key.flat().join('/'))} is damaged. Restore a backup, or start from an empty store.`;
        throw new CrldError('STORE_CORRUPT', message, { cause });
      }
    },
  };
}

export const caKey = (name: string): Key => [['CA', name]];
export const shardKey = (name: string, index: number): Key => [['CRLShardHeader', `${name}|${SHARD_COUNT}|${index}`]];

export const configRef = entityRef([['CAConfig', 'current']], ConfigEntity);
export const uniqueIdsRef = entityRef([['CAUniqueIDToCNMap', 'all']], UniqueIDMapEntity);
export const caRef = (name: string) => entityRef(caKey(name), CAEntity);
export const crlRef = (name: string) => entityRef([...caKey(name), ['CRL', 'crl']], CRLEntity);
export const fetchStateRef = (name: string) =>
  entityRef([...caKey(name), ['CRLFetchState', 'state']], FetchStateEntity, 'start afresh');
export const sweepRef = (name: string) =>
  entityRef([...caKey(name), ['CRLSweep', 'sweep']], SweepEntity, 'start afresh');
export const shardRef = (name: string, index: number) => entityRef(shardKey(name, index), ShardHeader, 'start afresh');
export const shardRefs = (name: string) => Array.from({ length: SHARD_COUNT }, (_, index) => shardRef(name, index));

type Contents<Refs> = {
  -readonly [Index in keyof Refs]: Refs[Index] extends EntityRef<infer T> ? T | undefined : never;
};

/** Reads several entities in one call. */
export async function readEntities<const Refs extends readonly EntityRef<unknown>[]>(
  reader: Reader,
  refs: Refs,
): Promise<Contents<Refs>> {
  const found = await reader.getMany(refs.map(({ key }) => key));
  return found.map((data, index) => data && refs[index]?.decode(data)) as Contents<Refs>;
}
