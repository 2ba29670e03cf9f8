import type { ShardHeader } from '../gen/crld/v1/health.js';
import type { GetVersionResponse } from '../gen/crld/v1/replication.js';
import type { CAVersion, Catalog } from '../gen/crld/v1/version.js';
import type { GetCAStatusResponse } from '../gen/tokenserver/admin/certificate_authorities.js';
import type { Shard } from '../shards/shard.js';
import type { BlobId } from '../store/parts.js';

/** Where checkers get their data: the store itself, or a server. Content is checked against its hash. */
export interface Backend {
  /** Undefined when the catalog is still at `knownRevision`. */
  catalog(knownRevision: string): Promise<Catalog | undefined>;
  /** The reply has no `version` while the CA is still at `known`. Throws `NO_SUCH_CA`. */
  version(ca: string, known: CAVersion | undefined): Promise<GetVersionResponse>;
  shard(ca: string, index: number, header: ShardHeader): Promise<Shard>;
  crl(ca: string, blob: BlobId): AsyncIterable<Uint8Array>;
  /** Also answers for a CA that has been removed from the config. */
  status(ca: string): Promise<GetCAStatusResponse | undefined>;
  close(): Promise<void>;
}
