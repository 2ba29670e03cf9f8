import { CrldError } from '../errors/crld-error.js';
import type { ShardHeader } from '../gen/crld/v1/health.js';
import type { GetVersionResponse } from '../gen/crld/v1/replication.js';
import type { CAVersion, Catalog } from '../gen/crld/v1/version.js';
import type { GetCAStatusResponse } from '../gen/tokenserver/admin/certificate_authorities.js';
import type { Shard } from '../shards/shard.js';
import { archiveStateSlot } from '../store/archive.js';
import { isValidCaName, noSuchCa, readCaState, snapshotOf, versionIdOf } from '../store/ca-state.js';
import type { DocumentStore } from '../store/document-store.js';
import { caSlot, configSlot, crlSlot, fetchStateSlot, readSlots } from '../store/entities.js';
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

  constructor(
    private readonly store: DocumentStore,
    private readonly now: () => number,
  ) {
    this.confirmations = new StoredConfirmations(now);
  }

  async catalog(knownRevision: string): Promise<Catalog | undefined> {
    const [current] = await readSlots(this.store, [configSlot]);
    if ((current?.revision ?? NO_CONFIG) === knownRevision) return undefined;
    if (!current && knownRevision !== '') throw storeIsEmpty();
    return this.store.transaction(
      async (snapshot) => {
        const [config] = await readSlots(snapshot, [configSlot]);
        const stored = await readSlots(snapshot, config?.names.map(caSlot) ?? []);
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
    const [fetchState, crl] = isValidCaName(ca) ? await readSlots(this.store, [fetchStateSlot(ca), crlSlot(ca)]) : [];
    if (!crl)
      throw known && (await readSlots(this.store, [configSlot]))[0] === undefined ? storeIsEmpty() : noSuchCa(ca);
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
    const [fetchState, archive] = await readSlots(this.store, [fetchStateSlot(ca), archiveStateSlot(ca)]);
    const confirmation = this.confirmations.oldest(ca, state.crl.sources, fetchState);
    return describeCa(state, { fetchState, confirmation, archive: archive?.health }, this.now());
  }

  close(): Promise<void> {
    return this.store.close();
  }
}
