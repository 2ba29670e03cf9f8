import { randomUUID } from 'node:crypto';
import type { LoadedConfig } from '../../config/load.js';
import type { ImportedConfigs } from '../../gen/tokenserver/admin/admin.js';
import { MINUTE } from '../../pki/time.js';
import { deploymentsRef } from '../../store/deployments.js';
import type { DocumentStore, Transaction } from '../../store/document-store.js';
import { configRef, readEntities } from '../../store/entities.js';
import { type Heartbeats, readHeartbeats, silenceOf } from './heartbeats.js';
import { hasExited, THIS_PROCESS } from './local-process.js';
import { bounded, decide, type Occasion, orderWith, restoredOrder } from './precedence.js';
import { importConfig } from './store-config.js';

/** A replica that has been silent for this long is taken to be gone. So are all those of a config that is not confirmed. */
const GONE_AFTER = 10 * MINUTE;
const HEARTBEAT_INTERVAL = 2 * MINUTE;

/** The owner of `ConfigEntity.confirmedAt`, among the ids of replicas. */
const STORED_CONFIG = 'config';

/** How things stand once a replica has compared its config with the store's. */
export interface Standing {
  readonly own: LoadedConfig;
  readonly storedRevision: string;
  readonly imported: ImportedConfigs | undefined;
  readonly isDeferring: boolean;
  readonly order: readonly string[];
  readonly heartbeats: Heartbeats;
}

/** This replica's entry in the store's record of who runs which config. Its calls must not overlap. */
export class Deployment {
  private readonly id = randomUUID();
  /** Undefined until this replica has entered itself. */
  standing: Standing | undefined;

  constructor(
    private readonly store: DocumentStore,
    private readonly now: () => number,
  ) {}

  /** Imports the config if it has precedence, and keeps the entry alive. One transaction, so that no start slips between. */
  async offer(config: LoadedConfig, occasion: Occasion): Promise<Standing> {
    this.standing = await this.store.transaction((transaction) => this.offerIn(transaction, config, occasion));
    return this.standing;
  }

  async withdraw(): Promise<void> {
    if (!this.standing) return;
    await this.store.transaction(async (transaction) => {
      const [record] = await readEntities(transaction, [deploymentsRef]);
      if (!record) return;
      const replicas = record.replicas.filter(({ id }) => id !== this.id);
      transaction.put(deploymentsRef.holding({ ...record, replicas }));
    });
  }

  private async offerIn(transaction: Transaction, config: LoadedConfig, occasion: Occasion): Promise<Standing> {
    const [current, record] = await readEntities(transaction, [configRef, deploymentsRef]);
    const { revisions = [], replicas = [], importedRevision = '' } = record ?? {};
    const [now, last, own, stored] = [this.now(), this.standing, config.revision, current?.revision];

    const times = replicas.map(({ id, heartbeatAt }) => [id, heartbeatAt] as const);
    const heartbeats = readHeartbeats([...times, [STORED_CONFIG, current?.confirmedAt ?? 0]], last?.heartbeats, now);
    const isSilent = (owner: string) => silenceOf(owner, heartbeats) > GONE_AFTER;
    const others = replicas.filter((replica) => replica.id !== this.id && !isSilent(replica.id) && !hasExited(replica));

    const wasRestored = last !== undefined && !revisions.includes(last.own.revision);
    const known = wasRestored ? restoredOrder([...revisions, stored ?? own], last.order) : revisions;
    const order = orderWith(known, { occasion, own, stored });
    const decision = decide({
      occasion,
      own,
      stored,
      order,
      live: others.map(({ revision }) => revision),
      deferredTo: last?.isDeferring ? last.storedRevision : undefined,
      isAbandoned: isSilent(STORED_CONFIG),
      isUnrecorded: stored !== importedRevision && !wasRestored,
    });
    const imported =
      decision === 'import' ? await importConfig(within(transaction, this.store), config, now) : undefined;

    // A time in the future is due too: the clock has been stepped back since.
    const isDue = (time = 0) => Math.abs(now - time) > HEARTBEAT_INTERVAL;
    if (!imported && current?.revision === own && isDue(current.confirmedAt))
      transaction.put(configRef.holding({ ...current, confirmedAt: now }));
    const entry = replicas.find(({ id }) => id === this.id);
    if (imported || entry?.revision !== own || isDue(entry.heartbeatAt) || order.length !== revisions.length) {
      const live = [...others, { id: this.id, revision: own, heartbeatAt: now, ...THIS_PROCESS }];
      transaction.put(
        deploymentsRef.holding({
          revisions: bounded(order, live),
          replicas: live,
          importedRevision: imported ? own : importedRevision,
        }),
      );
    }
    const storedRevision = imported ? own : (stored ?? own);
    return { own: config, storedRevision, imported, isDeferring: decision === 'defer', order, heartbeats };
  }
}

/** The store, with its transactions made part of one that is under way. */
function within(transaction: Transaction, store: DocumentStore): DocumentStore {
  return {
    getMany: (keys) => transaction.getMany(keys),
    put: async (document) => transaction.put(document),
    delete: async (keys) => {
      for (const key of keys) transaction.delete(key);
    },
    list: (kind, parent) => store.list(kind, parent),
    transaction: (work) => work(transaction),
    close: async () => undefined,
  };
}
