import { CrldError } from '../errors/crld-error.js';
import type { CAEntity } from '../gen/crld/store/v1/entities.js';
import type { CAHealth, ShardHeader } from '../gen/crld/v1/health.js';
import type { GetVersionResponse } from '../gen/crld/v1/replication.js';
import type { CAVersion, Catalog } from '../gen/crld/v1/version.js';
import type { GetCAStatusResponse } from '../gen/tokenserver/admin/certificate_authorities.js';
import type { Shard } from '../shards/shard.js';
import { isValidCaName, noSuchCa, readCaState, snapshotOf, versionIdOf } from '../store/ca-state.js';
import type { DocumentStore, Reader } from '../store/document-store.js';
import { caRef, configRef, crlRef, fetchStateRef, readEntities } from '../store/entities.js';
import { type BlobId, readBlob, readShard } from '../store/parts.js';
import type { Backend } from './backend.js';
import { describeCa } from './ca-status.js';
import { StoredConfirmations } from './confirmations.js';
import { publicVersionOf } from './public-version.js';

/** The revision of a store that no config has been imported into. */
const NO_CONFIG = 'none';

/** A store that a server has only just made says nothing about which CAs there are. */
function storeIsEmpty(): CrldError {
  return new CrldError('STORE_UNAVAILABLE', 'The store has been replaced by an empty one. Start "crld serve" on it.');
}

export class StoreBackend implements Backend {
  private readonly confirmations: StoredConfirmations;

  /** @param featureHealthOf adds what a feature, such as the archive, has to say to a CA's status */
  constructor(
    private readonly store: DocumentStore,
    private readonly now: () => number,
    private readonly featureHealthOf?: (store: Reader, ca: CAEntity) => Promise<Partial<CAHealth> | undefined>,
  ) {
    this.confirmations = new StoredConfirmations(now);
  }

  async catalog(knownRevision: string): Promise<Catalog | undefined> {
    const [current] = await readEntities(this.store, [configRef]);
    if ((current?.revision ?? NO_CONFIG) === knownRevision) return undefined;
    if (!current && knownRevision !== '') throw storeIsEmpty();
    return this.store.transaction(
      async (snapshot) => {
        const [config] = await readEntities(snapshot, [configRef]);
        const stored = await readEntities(snapshot, config?.names.map(caRef) ?? []);
        const cas = stored.flatMap((ca) =>
          ca ? [{ name: ca.name, uniqueId: ca.config?.uniqueId, certificates: ca.certificates }] : [],
        );
        return { revision: config?.revision ?? NO_CONFIG, cas };
      },
      { readOnly: true },
    );
  }

  async version(ca: string, known: CAVersion | undefined): Promise<GetVersionResponse> {
    // In this order, the version is never older than the confirmation that comes with it.
    const [fetchState, crl] = isValidCaName(ca) ? await readEntities(this.store, [fetchStateRef(ca), crlRef(ca)]) : [];
    if (!crl)
      throw known && (await readEntities(this.store, [configRef]))[0] === undefined ? storeIsEmpty() : noSuchCa(ca);
    const isKnown = known && versionIdOf(known) === versionIdOf(crl);
    const version = isKnown ? undefined : publicVersionOf(await snapshotOf(this.store, ca));
    const confirmation = this.confirmations.oldest(ca, (version ?? crl).sources, fetchState);
    return { version, confirmation, failure: undefined };
  }

  shard(ca: string, index: number, header: ShardHeader): Promise<Shard> {
    return readShard(this.store, ca, index, header);
  }

  crl(ca: string, blob: BlobId): AsyncIterable<Uint8Array> {
    return readBlob(this.store, ca, blob);
  }

  async status(ca: string): Promise<GetCAStatusResponse | undefined> {
    const state = await this.store.transaction((snapshot) => readCaState(snapshot, ca), { readOnly: true });
    if (!state) return undefined;
    const [fetchState] = await readEntities(this.store, [fetchStateRef(ca)]);
    const features = await this.featureHealthOf?.(this.store, state.ca);
    const confirmation = this.confirmations.oldest(ca, state.crl.sources, fetchState);
    return describeCa(state, { fetchState, confirmation, features }, this.now());
  }

  close(): Promise<void> {
    return this.store.close();
  }
}
