// The server as `crld serve --fetch-interval 0` starts it, with instruments.
import { pino } from 'pino';
import { startServer } from '../../../src/server/server.js';
import type { DocumentStore } from '../../../src/store/document-store.js';
import { crlRef, readEntities } from '../../../src/store/entities.js';
import { openStore } from '../../../src/store/open.js';
import { liveMemory, now, peakRss, watchStalls } from '../instruments.js';
import { CA_NAME } from '../workload.js';

export { cpuTime } from '../instruments.js';

const POLL_INTERVAL = 500;

let published = { changedAt: 0, at: Number.NaN };
let longestStall = () => Number.NaN;

export async function start(options: { config: string; store: string; token: string }) {
  const { grpcUrl } = await startServer({
    config: options.config,
    openStore: async () => notingPublications(await openStore(options.store, { create: true })),
    log: pino({ level: 'warn' }),
    host: '127.0.0.1',
    port: 0,
    grpcPort: 0,
    fetchInterval: 0,
    pollInterval: POLL_INTERVAL,
    adminToken: { text: options.token },
    readToken: {},
    publicReads: false,
    onAppEngine: false,
  });
  // Garbage left from starting would count as idle memory, and hide as much of what ingest adds.
  await liveMemory();
  return { grpcUrl, idleRss: process.memoryUsage.rss() };
}

export function beginWatch(): void {
  longestStall = watchStalls();
}

export function endWatch() {
  return { stall: longestStall(), peakRss: peakRss(), publishedAt: published.at };
}

/** A version is published at the moment when the transaction that moves the CRL entity returns. */
function notingPublications(store: DocumentStore): DocumentStore {
  const transaction = store.transaction.bind(store);
  store.transaction = async (work, options) => {
    const result = await transaction(work, options);
    if (options?.readOnly) return result;
    const at = now();
    const [crl] = await readEntities(store, [crlRef(CA_NAME)]);
    if (crl && crl.changedAt > published.changedAt) published = { changedAt: crl.changedAt, at };
    return result;
  };
  return store;
}
