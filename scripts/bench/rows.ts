// What is reported, and the targets. Samples are in milliseconds and bytes, and become other units only here.

export const ROWS = {
  ingest: 'Bytes to 16 verified, compressed shards',
  fetch: 'A whole `FetchCRL` from loopback',
  lookup: '`statusOf(bigint)`',
  memory: 'Checker memory',
  peak: 'Peak memory added by ingest',
  load: 'Cold checker load',
  push: 'Published to seen by a remote checker',
  stall: 'Longest event-loop stall',
  rpc: '`IsRevokedCert` over gRPC',
  certificate: '`checkCertificate`',
  chain: 'A chain of three certificates',
} as const;
export type Row = keyof typeof ROWS;

/** The size of the CRL has little or no bearing on these, so they run on one workload only. */
export const ROWS_RUN_ONCE: readonly Row[] = ['rpc', 'certificate', 'chain'];

export const STORES = { sqlite: 'SQLite', datastore: 'Datastore' } as const;
export type Store = keyof typeof STORES;
/** How a checker gets its shards. */
export type Route = Store | `grpc+${Store}`;

export type Metric =
  | 'crl.size'
  | `shards.${'time' | 'verifyFile' | 'build' | 'addedMemory' | 'storedSize'}`
  | `go.${'time' | 'addedMemory' | 'storedSize' | 'load' | 'memory' | 'lookup'}`
  | `${'python' | 'peculiar' | 'openssl'}.time`
  | `set.${'memory' | 'lookup'}`
  | `lookup.${'time' | 'goodTime' | 'goodObjects' | 'allocated'}`
  | `${Store}.${'fetch' | 'fetchStall' | 'updateStall' | 'addedMemory' | 'peakRss' | 'updatePeakRss' | 'push'}`
  | `${Route}.${'load' | 'loadStall' | 'refreshStall' | 'memory'}`
  | `rpc.${'crld' | 'empty'}${'Rate' | 'Cpu'}`
  | `certificate.${'bare' | 'first' | 'repeat'}`
  | `chain.${'crld' | 'bare'}`;

/** What a sample is multiplied by. */
export const UNITS = {
  ms: () => 1,
  µs: () => 1e3,
  ns: () => 1e6,
  MB: () => 1e-6,
  B: () => 1,
  'B/entry': (entries: number) => 1 / entries,
  'calls/s': () => 1,
  distinct: () => 1,
} as const;

export type Bound = { readonly atMost: number } | { readonly atLeast: number };

export interface Line {
  readonly label: string;
  readonly metric: Metric;
  readonly unit: keyof typeof UNITS;
  /** This line's median over another metric's, which `of` names. */
  readonly ratio?: { readonly to: Metric; readonly of: string };
  /** On the ratio if there is one, and otherwise on the median in the line's unit. */
  readonly target?: Bound;
  /** The number of entries that the target is set for, if not a million. */
  readonly targetAt?: number | 'any';
}

const stores = Object.keys(STORES) as Store[];
const routes = stores.flatMap((store): { route: Route; name: string }[] => [
  { route: store, name: `\`${store}:\`` },
  { route: `grpc+${store}`, name: `\`grpc:\` on ${STORES[store]}` },
]);

function line(label: string, metric: Metric, unit: Line['unit'], rest: Partial<Line> = {}): Line {
  return { label, metric, unit, ...rest };
}

const over = (to: Metric, of: string, target?: Bound) => ({ ratio: { to, of }, target });
const overCrld = (to: Metric, target?: Bound) => over(to, 'crld', target);
const overCrl = (target?: Bound) => over('crl.size', 'the CRL', target);
const noStall = { target: { atMost: 50 }, targetAt: 'any' } as const;
const smallServer = { target: { atMost: 600 }, targetAt: 2e6 };
const anySize = (lines: Line[]) => lines.map((each): Line => ({ ...each, targetAt: 'any' }));

export const LINES: Readonly<Record<Row, readonly Line[]>> = {
  ingest: [
    line('crld', 'shards.time', 'ms'),
    line('crld: verify and read', 'shards.verifyFile', 'ms'),
    line('crld: build and compress', 'shards.build', 'ms'),
    line('Go baseline', 'go.time', 'ms', overCrld('shards.time', { atLeast: 5 })),
    line('Python `cryptography`, to a set', 'python.time', 'ms', overCrld('shards.time')),
    line('`@peculiar/x509`, to a set', 'peculiar.time', 'ms', overCrld('shards.time')),
    line('crld: size of the shards', 'shards.storedSize', 'B/entry'),
    line('Go baseline: size of the shards', 'go.storedSize', 'B/entry'),
  ],
  fetch: [
    ...stores.map((store) => line(`crld on ${STORES[store]}`, `${store}.fetch`, 'ms')),
    line(
      '`openssl crl`, parse and verify',
      'openssl.time',
      'ms',
      over('sqlite.fetch', 'crld on SQLite', { atLeast: 1 }),
    ),
  ],
  lookup: [
    line('crld', 'lookup.time', 'ns'),
    line('Go baseline', 'go.lookup', 'ns', overCrld('lookup.time', { atLeast: 1.3 })),
    line('`Set` of hex strings', 'set.lookup', 'ns', overCrld('lookup.time', { atLeast: 2.5 })),
    line('crld: objects among all good answers', 'lookup.goodObjects', 'distinct', {
      target: { atMost: 1 },
      targetAt: 'any',
    }),
    line('crld: good answers alone', 'lookup.goodTime', 'ns'),
    line('crld: garbage for a good answer', 'lookup.allocated', 'B'),
  ],
  memory: [
    ...routes.map(({ route, name }) => line(`crld, ${name}`, `${route}.memory`, 'B/entry', { target: { atMost: 26 } })),
    line('Go baseline, no reason or date', 'go.memory', 'B/entry', overCrld('sqlite.memory')),
    line('`Set`, no reason or date', 'set.memory', 'B/entry', overCrld('sqlite.memory')),
  ],
  peak: [
    ...stores.map((store) => line(`server on ${STORES[store]}`, `${store}.addedMemory`, 'MB', overCrl({ atMost: 4 }))),
    line('crld, bytes to shards alone', 'shards.addedMemory', 'MB', overCrl()),
    line('Go baseline', 'go.addedMemory', 'MB', overCrl()),
    ...stores.flatMap((store) => [
      line(`whole server on ${STORES[store]}, first CRL`, `${store}.peakRss`, 'MB', smallServer),
      line(`whole server on ${STORES[store]}, next CRL`, `${store}.updatePeakRss`, 'MB', smallServer),
    ]),
  ],
  load: [
    ...routes.map(({ route, name }) => line(`crld, ${name}`, `${route}.load`, 'ms')),
    line('Go baseline', 'go.load', 'ms', over('sqlite.load', 'crld on SQLite', { atLeast: 1 })),
  ],
  push: stores.map((store) =>
    line(`all shards changed, on ${STORES[store]}`, `${store}.push`, 'ms', { target: { atMost: 1000 } }),
  ),
  stall: [
    ...stores.flatMap((store) => [
      line(`server on ${STORES[store]}, first CRL`, `${store}.fetchStall`, 'ms', noStall),
      line(`server on ${STORES[store]}, next CRL`, `${store}.updateStall`, 'ms', noStall),
    ]),
    ...routes.flatMap(({ route, name }) => [
      line(`checker, ${name}, load`, `${route}.loadStall`, 'ms', noStall),
      line(`checker, ${name}, refresh`, `${route}.refreshStall`, 'ms', noStall),
    ]),
  ],
  rpc: anySize([
    line('crld', 'rpc.crldRate', 'calls/s', over('rpc.emptyRate', 'empty', { atLeast: 0.8 })),
    line('empty handler', 'rpc.emptyRate', 'calls/s'),
    line("crld: server's CPU time a call", 'rpc.crldCpu', 'µs', over('rpc.emptyCpu', 'empty')),
    line("empty handler: server's CPU time a call", 'rpc.emptyCpu', 'µs'),
  ]),
  certificate: anySize([
    line('first sight', 'certificate.first', 'µs', over('certificate.bare', 'bare', { atMost: 2 })),
    line('a repeat', 'certificate.repeat', 'µs', over('certificate.first', 'first sight', { atMost: 0.1 })),
    line('bare `node:crypto` parse and verify', 'certificate.bare', 'µs'),
  ]),
  chain: anySize([
    line('`validateChain`, no revocation', 'chain.crld', 'µs', over('chain.bare', 'bare', { atMost: 3 })),
    line('bare `node:crypto`: 3 parses, 2 signatures', 'chain.bare', 'µs'),
  ]),
};

/** From one million entries to ten, each of these may grow 12 times. */
export const SCALING = {
  from: '1m',
  to: '10m',
  target: { atMost: 12 },
  metrics: [
    'shards.time',
    ...stores.flatMap(
      (store) => [`${store}.fetch`, `${store}.addedMemory`, `${store}.load`, `${store}.memory`] as const,
    ),
  ] as readonly Metric[],
};
