// One CA, its origins and a deployment of crld, with the model that watches them.
import { DAY, HOUR, MINUTE } from '../../src/pki/time.js';
import { Authority, CA_HOST, type Point } from './authority.js';
import { type Answer, type Machine, RemoteChecker, Server, StoreChecker } from './machines.js';
import { type Breach, type Delivery, Model, questionOf } from './model.js';
import { type Config, Network } from './network.js';
import type { Random } from './random.js';
import { newStorage } from './storage.js';
import { formatDuration, START, type Time } from './time.js';

export class BrokenRule extends Error {
  readonly rule: string;

  constructor(machine: Machine, answer: Answer, { rule, detail }: Breach) {
    const reason = answer.code ? ` (${answer.code}: ${answer.message})` : '';
    super(`${machine.name} calls ${questionOf(answer)} ${answer.status}${reason}, but ${detail}.`);
    this.rule = rule;
  }
}

export class World {
  readonly time: Time = { now: START };
  readonly storage = newStorage();
  readonly story: string[] = [];
  readonly fetchInterval: number;
  readonly ca: Authority;
  readonly network: Network;
  readonly model: Model;
  readonly servers: readonly Server[];
  readonly remoteChecker: RemoteChecker;
  readonly checkers: readonly Machine[];
  /** Servers first, since the remote checker learns from one. */
  readonly machines: readonly Machine[];
  backup: { readonly restore: () => Promise<void>; readonly stored: readonly Delivery[] } | undefined;

  constructor(random: Random) {
    const { time, storage } = this;
    const partitioned = random.chance(0.35);
    const baseLifetime = random.pick([4 * HOUR, 4 * DAY, 180 * DAY]);
    const habits = {
      partitioned,
      certificatesNameUrl: partitioned || random.chance(0.7),
      deltasNamedBy: random.pick([undefined, undefined, 'base', 'certificate'] as const),
      baseLifetime,
      deltaLifetime: baseLifetime / 4,
    };
    this.ca = new Authority(habits, time);
    const key = this.ca.newKey();
    for (let count = partitioned ? 2 : 1; count > 0; count--) this.ca.openPoint(key);

    const fetchInterval = random.pick([5 * MINUTE, HOUR]);
    const complete = this.completeConfig(random.pick([undefined, 3 * fetchInterval]));
    const isComplete = random.chance(habits.deltasNamedBy === 'certificate' ? 0.6 : 0.8);
    const config = isComplete ? complete : { ...complete, urls: complete.urls.slice(0, 1) };
    const readClocks = () => this.servers.map(({ now }) => now());
    const network = new Network(this.ca, config, (crl) => this.model.noteDelivery(crl, readClocks()));
    this.fetchInterval = fetchInterval;
    this.network = network;
    this.model = new Model(time, config);

    const names = random.chance(0.5) ? ['server 1'] : ['server 1', 'server 2'];
    this.servers = names.map((name) => new Server(name, time, { storage, network, fetchInterval }));
    this.remoteChecker = new RemoteChecker(time, this.servers[0]);
    this.checkers = [new StoreChecker(time, storage), this.remoteChecker];
    this.machines = [...this.servers, ...this.checkers];
  }

  async start(): Promise<void> {
    const { partitioned, certificatesNameUrl, deltasNamedBy, baseLifetime, deltaLifetime } = this.ca.habits;
    const deltas = `deltas named by the ${deltasNamedBy} and valid for ${formatDuration(deltaLifetime)}`;
    this.tell(
      `The CA has ${partitioned ? 'two partitions' : 'one CRL'} valid for ${formatDuration(baseLifetime)}, and ` +
        `${deltasNamedBy ? deltas : 'no deltas'}. Certificates name ${certificatesNameUrl ? 'their' : 'no'} URL.`,
    );
    this.tell(`The config has ${describeConfig(this.network.config)}.`);
    const names = this.servers.map(({ name }) => name).join(' and ');
    this.tell(`crld starts on ${names} with a fetch interval of ${formatDuration(this.fetchInterval)}, and fetches.`);
    for (const machine of this.machines) await machine.start();
    await this.fetchWhatIsDue();
  }

  async stop(): Promise<void> {
    for (const machine of this.machines) await machine.stop();
  }

  tell(sentence: string): void {
    this.story.push(sentence);
  }

  /** Never empty. */
  get runningServers(): Server[] {
    return this.servers.filter(({ engine }) => engine);
  }

  /** crld finds a delta that a base names. One that only certificates name has to be configured. */
  urlsOf({ file, deltaFile }: Point): string[] {
    return this.ca.habits.deltasNamedBy === 'certificate' ? [CA_HOST + file, CA_HOST + deltaFile] : [CA_HOST + file];
  }

  completeConfig(maxLag: number | undefined): Config {
    return { keys: [...this.ca.keys], urls: this.ca.points.flatMap((point) => this.urlsOf(point)), maxLag };
  }

  async editConfig(changes: Partial<Config>, server = this.runningServers[0]): Promise<void> {
    const config = { ...this.network.config, ...changes };
    this.tell(`${server.name} imports a config with ${describeConfig(config)}.`);
    this.network.config = config;
    this.model.noteConfig(config);
    await server.engine?.importer.importNow();
  }

  async reset(server = this.runningServers[0]): Promise<void> {
    this.tell(`An admin resets the CA on ${server.name}.`);
    this.model.noteReset();
    await server.fetchNow({ reset: true });
  }

  async fetchWhatIsDue(): Promise<void> {
    for (const server of this.servers) await server.fetchWhatIsDue();
  }

  async refresh(): Promise<void> {
    for (const machine of this.machines) {
      await machine.refresh();
      this.model.noteRefresh(machine);
    }
  }

  /** Refreshes every copy, asks it about every certificate, and holds each answer to the model and to `alsoJudge`. */
  async check(alsoJudge?: (machine: Machine, answer: Answer) => Breach | undefined): Promise<void> {
    await this.refresh();
    for (const machine of this.machines) {
      for (const answer of await machine.ask(this.ca.certificates)) {
        const breach = this.model.judge(machine, answer) ?? alsoJudge?.(machine, answer);
        if (breach) throw new BrokenRule(machine, answer, breach);
      }
    }
  }
}

function describeConfig({ keys, urls, maxLag }: Config): string {
  const lag = maxLag ? `max_lag ${formatDuration(maxLag)}` : 'no max_lag';
  return `${keys.map(({ name }) => name).join(', ')}; ${urls.join(', ') || 'no sources'}; ${lag}`;
}
