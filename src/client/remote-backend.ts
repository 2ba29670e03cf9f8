import type { Backend } from '../checker/backend.js';
import type { ShardHeader } from '../gen/crld/v1/health.js';
import { type GetVersionResponse, ReplicationDefinition as Replication } from '../gen/crld/v1/replication.js';
import type { CAVersion, Catalog } from '../gen/crld/v1/version.js';
import {
  CertificateAuthoritiesDefinition,
  type GetCAStatusResponse,
} from '../gen/tokenserver/admin/certificate_authorities.js';
import { MINUTE } from '../pki/time.js';
import { dataOf } from '../rpc/chunks.js';
import { assembleShard } from '../shards/expand.js';
import type { Shard } from '../shards/shard.js';
import { versionIdOf } from '../store/ca-state.js';
import { type BlobId, verifiedBlob } from '../store/parts.js';
import type { RpcClient } from './rpc-client.js';

const DOWNLOAD_TIMEOUT = 10 * MINUTE;

/** Gets from a server what `StoreBackend` gets from the store. */
export class RemoteBackend implements Backend {
  constructor(private readonly client: RpcClient) {}

  async catalog(knownRevision: string): Promise<Catalog | undefined> {
    return (await this.client.call(Replication, 'getCatalog', { knownRevision })).catalog;
  }

  version(ca: string, known: CAVersion | undefined): Promise<GetVersionResponse> {
    const request = { ca, knownChangedAt: known?.changedAt ?? 0, knownId: known ? versionIdOf(known) : '' };
    return this.client.call(Replication, 'getVersion', request);
  }

  async shard(ca: string, index: number, header: ShardHeader): Promise<Shard> {
    const chunks = this.client.stream(
      Replication,
      'readShard',
      { ca, index, sha1: header.sha1 },
      { timeout: DOWNLOAD_TIMEOUT },
    );
    return assembleShard(dataOf(chunks), header);
  }

  crl(ca: string, blob: BlobId): AsyncIterable<Uint8Array> {
    const chunks = this.client.stream(
      Replication,
      'readCRL',
      { ca, sha256: blob.sha256 },
      { timeout: DOWNLOAD_TIMEOUT },
    );
    return verifiedBlob(dataOf(chunks), blob);
  }

  async status(ca: string): Promise<GetCAStatusResponse | undefined> {
    const status = await this.client.call(CertificateAuthoritiesDefinition, 'getCAStatus', { cn: ca });
    return status.config ? status : undefined;
  }

  async close(): Promise<void> {
    this.client.close();
  }
}
