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
  /** Its `version` is absent while that is the one `known`. Throws `NO_SUCH_CA`. */
  version(ca: string, known: CAVersion | undefined): Promise<GetVersionResponse>;
  shard(ca: string, index: number, header: ShardHeader): Promise<Shard>;
  crl(ca: string, blob: BlobId): AsyncIterable<Uint8Array>;
  /** Removed CAs included. */
  status(ca: string): Promise<GetCAStatusResponse | undefined>;
  close(): Promise<void>;
}
