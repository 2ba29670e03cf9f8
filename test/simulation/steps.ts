// What can happen. A step that does not fit the state of the world does nothing.
import { DAY, HOUR, MINUTE } from '../../src/pki/time.js';
import { CA_HOST, type Certificate, type Point, type Revocation } from './authority.js';
import type { Answer, Machine } from './machines.js';
import { questionOf } from './model.js';
import { fileOf, MIRROR_HOST } from './network.js';
import type { Random } from './random.js';
import { formatDuration } from './time.js';
import type { World } from './world.js';

type Step = (world: World, random: Random) => void | Promise<void>;

const MAX_KEYS = 3;
const MAX_POINTS = 4;

function publish(world: World, random: Random, point: Point): void {
  const { ca } = world;
  const kind = ca.habits.deltasNamedBy ? random.pick(['delta', 'delta', 'base', 'both']) : 'base';
  const crls =
    kind === 'both' ? ca.issueBaseAndDelta(point) : [kind === 'base' ? ca.issueCrl(point) : ca.issueDelta(point)];
  for (const { name, listed } of crls)
    world.tell(`The CA publishes ${name}, listing ${serialsOf([...listed.keys()])}.`);
}

const serialsOf = (certificates: readonly Certificate[]) =>
  certificates.map(({ serial }) => serial).join(', ') || 'nothing';

function revokeAs(kind: Omit<Revocation, 'at'>): Step {
  return (world, random) => {
    const certificate = random.pick(world.ca.certificates);
    if (certificate.revocation && !certificate.revocation.isHold) return;
    certificate.revocation = { ...kind, at: world.time.now };
    certificate.overlooked = false;
    const oddity = kind.oddity ? `, with ${kind.oddity}` : '';
    world.tell(`The CA ${kind.isHold ? 'holds' : 'revokes'} ${certificate.serial}${oddity}.`);
    publish(world, random, certificate.point);
  };
}

const release: Step = (world, random) => {
  const certificate = random.pick(world.ca.certificates.filter(({ revocation }) => revocation?.isHold));
  if (!certificate) return;
  certificate.revocation = undefined;
  world.tell(`The CA releases ${certificate.serial}.`);
  publish(world, random, certificate.point);
};

const reissue: Step = (world, random) => {
  for (const point of world.ca.points) publish(world, random, point);
};

const startDeltas: Step = (world) => {
  const { ca } = world;
  if (ca.habits.deltasNamedBy) return;
  ca.habits.deltasNamedBy = 'base';
  for (const point of ca.points) ca.issueBaseAndDelta(point);
  world.tell('The CA publishes bases that name a delta, and those deltas.');
};

const openPartition: Step = async (world, random) => {
  const { ca, network } = world;
  if (!ca.habits.partitioned || ca.points.length >= MAX_POINTS) return;
  const point = ca.openPoint(ca.keys[ca.keys.length - 1]);
  world.tell(`The CA opens the partition ${point.file}, for ${serialsOf(ca.certificates.slice(-3))}.`);
  if (random.chance(0.6)) await world.editConfig({ urls: [...network.config.urls, ...world.urlsOf(point)] });
};

function overlookRevocations(world: World, who: string): void {
  const revoked = world.ca.certificates.filter(({ revocation }) => revocation);
  for (const certificate of revoked) certificate.overlooked = true;
  if (revoked.length > 0) world.tell(`${who} does not know that ${serialsOf(revoked)} had been revoked.`);
}

const rollOverAtSameUrl: Step = async (world, random) => {
  const { ca, network } = world;
  if (ca.keys.length >= MAX_KEYS) return;
  const key = ca.newKey();
  if (random.chance(0.6)) overlookRevocations(world, key.name);
  // One key cannot sign two different CRLs that each claim to cover everything.
  for (const point of ca.habits.partitioned ? ca.points : ca.points.slice(-1)) {
    ca.moveToKey(point, key);
    world.tell(`${key.name} issues ${serialsOf(ca.certificates.slice(-3))}, and takes over ${point.file}.`);
  }
  if (random.chance(0.8)) await world.editConfig({ keys: [...network.config.keys, key] });
};

const rollOverToNewUrl: Step = async (world, random) => {
  const { ca, network } = world;
  if (ca.keys.length >= MAX_KEYS || ca.points.length >= MAX_POINTS) return;
  const key = ca.newKey();
  const point = ca.openPoint(key);
  world.tell(`${key.name} issues ${serialsOf(ca.certificates.slice(-3))}, and has ${point.file} to itself.`);
  const { keys, urls } = network.config;
  const newUrls = random.chance(0.6) ? world.urlsOf(point) : [];
  if (random.chance(0.9)) await world.editConfig({ keys: [...keys, key], urls: [...urls, ...newUrls] });
};

const failOver: Step = (world, random) => {
  const { ca } = world;
  const setback = random.pick([2, 5, 30]);
  ca.hasRenumbered = true;
  for (const point of ca.points) point.lastNumber = Math.max(point.lastNumber - setback, 0);
  world.tell(`The CA fails over to a clone whose CRL numbers are ${setback} lower.`);
  if (random.chance(0.5)) overlookRevocations(world, 'The clone');
  return random.pick([reissue, revokeAs({ isHold: false })])(world, random);
};

const troubleOrigin: Step = (world, random) => {
  const { ca, network } = world;
  const deltaUrls = ca.habits.deltasNamedBy === 'base' ? ca.points.map(({ deltaFile }) => CA_HOST + deltaFile) : [];
  const url = random.pick([...network.config.urls, ...deltaUrls]);
  if (!url) return;
  const stuckAt = random.pick(ca.published.get(fileOf(url))?.slice(-3) ?? []);
  const [what, trouble] = random.pick([
    ['goes down', () => []],
    [`serves ${stuckAt.name} from now on`, () => [stuckAt]],
    ['serves its last two CRLs in one file', (published) => published.slice(-2)],
    ['serves its last two CRLs in one file, the later first', (published) => published.slice(-2).reverse()],
  ] as const);
  network.troubles.set(url, trouble);
  world.tell(`${url} ${what}.`);
};

const mendOrigins: Step = (world) => {
  if (world.network.troubles.size > 0) world.tell('Every origin is up and current again.');
  world.network.troubles.clear();
};

const repoint: Step = async (world, random) => {
  const { urls } = world.network.config;
  const moved = random.pick(urls);
  if (!moved) return;
  const target = (moved.startsWith(CA_HOST) ? MIRROR_HOST : CA_HOST) + fileOf(moved);
  await world.editConfig(
    { urls: urls.map((url) => (url === moved ? target : url)) },
    random.pick(world.runningServers),
  );
};

/** As an operator does who takes a new key's URL for the old one's successor. */
const keepOnlyNewestPoint: Step = async (world) => {
  const { points } = world.ca;
  if (points.length > 1) await world.editConfig({ urls: world.urlsOf(points[points.length - 1]) });
};

const removeSource: Step = async (world, random) => {
  const { urls } = world.network.config;
  const removed = random.pick(urls);
  if (!removed || (urls.length === 1 && random.chance(0.7))) return;
  await world.editConfig({ urls: urls.filter((url) => url !== removed) }, random.pick(world.runningServers));
};

const addSource: Step = async (world, random) => {
  const { urls } = world.network.config;
  const missing = world.completeConfig(undefined).urls.filter((url) => !urls.map(fileOf).includes(fileOf(url)));
  if (missing.length === 0) return;
  await world.editConfig({ urls: [...urls, random.pick(missing)] }, random.pick(world.runningServers));
};

const addOrRemoveKey: Step = async (world, random) => {
  const key = random.pick(world.ca.keys);
  const before = world.network.config.keys;
  const keys = before.includes(key) ? before.filter((other) => other !== key) : [...before, key];
  if (keys.length > 0) await world.editConfig({ keys }, random.pick(world.runningServers));
};

const changeMaxLag: Step = (world, random) => {
  const maxLag = random.pick([undefined, 3 * world.fetchInterval, 24 * world.fetchInterval]);
  return world.editConfig({ maxLag }, random.pick(world.runningServers));
};

const restart: Step = async (world, random) => {
  const machine = random.pick(world.machines);
  world.tell(`${machine.name} ${machine.registry ? 'restarts' : 'starts'}.`);
  await machine.stop();
  await machine.start();
};

const stopReplica: Step = async (world, random) => {
  if (world.runningServers.length < 2) return;
  const server = random.pick(world.runningServers);
  world.tell(`${server.name} stops.`);
  await server.stop();
};

const backUp: Step = async (world) => {
  world.tell('The store is backed up.');
  world.backup = { restore: await world.storage.backUp(), stored: world.model.stored };
};

/** As the manual says: the servers stop, the store is replaced, and they start. The checkers stay up. */
async function replaceStore(world: World, backup: World['backup']): Promise<void> {
  const questionTo = (machine: Machine, answer: Answer) => `${machine.name} ${questionOf(answer)}`;
  const wasGood = new Set<string>();
  await world.check((machine, answer) => {
    const isConcerned = world.checkers.includes(machine) && machine.isInTouch;
    if (isConcerned && answer.status === 'good') wasGood.add(questionTo(machine, answer));
    return undefined;
  });

  world.tell(`The servers restart on ${backup ? 'the backup' : 'an empty store'}.`);
  const bringsNoCrl = backup?.stored.every((delivery) => !delivery.dismissed && world.model.stored.includes(delivery));
  const servers = world.runningServers;
  for (const server of servers) await server.stop();
  await (backup ? backup.restore() : world.storage.erase());
  world.model.noteStoreReplaced(backup?.stored ?? []);
  for (const server of servers) await server.start();

  // A backup may bring CRLs or sources that the checker must heed. One that brings no CRL undoes no confirmation.
  const isNeedless = ({ status, code }: Answer) =>
    status === 'unknown' && (!backup || (bringsNoCrl && code === 'LAGGING'));
  await world.check((machine, answer) =>
    isNeedless(answer) && wasGood.has(questionTo(machine, answer))
      ? { rule: 'a checker keeps what it has when the store is replaced', detail: 'it was good a moment ago' }
      : undefined,
  );
}

const stepClock: Step = (world, random) => {
  const machine = random.pick(world.machines);
  const error = random.pick([-2 * DAY, -2 * HOUR, -10 * MINUTE, 0, 0, 10 * MINUTE, 2 * HOUR, 2 * DAY]);
  if (error === machine.clockError) return;
  machine.clockError = error;
  const state = error === 0 ? 'right' : `${formatDuration(Math.abs(error))} ${error > 0 ? 'ahead' : 'behind'}`;
  world.tell(`The clock of ${machine.name} is set ${state}.`);
};

const moveLink: Step = (world, random) => {
  const server = random.pick([undefined, ...world.servers]);
  if (server === world.remoteChecker.server) return;
  world.remoteChecker.server = server;
  world.tell(`The remote checker ${server ? `is connected to ${server.name}` : 'is cut off'}.`);
};

const passTime: Step = (world, random) => {
  const { fetchInterval, ca } = world;
  const short = [MINUTE, fetchInterval, fetchInterval, 2 * fetchInterval, 4 * fetchInterval];
  const long = [ca.habits.deltaLifetime, ca.habits.baseLifetime, 100 * DAY];
  const duration = random.pick(random.chance(0.85) ? short : long);
  world.time.now += duration;
  world.tell(`${formatDuration(duration)} pass.`);
};

const fetchOnSchedule: Step = async (world) => {
  world.time.now += world.fetchInterval;
  world.tell(`${formatDuration(world.fetchInterval)} pass, and the servers fetch what is due.`);
  await world.fetchWhatIsDue();
};

const fetchNow: Step = async (world, random) => {
  const servers = random.chance(0.2) ? world.runningServers : [random.pick(world.runningServers)];
  world.tell(`An admin fetches on ${servers.map(({ name }) => name).join(' and at once on ')}.`);
  await Promise.all(servers.map((server) => server.fetchNow()));
};

const WEIGHTS: readonly (readonly [number, Step])[] = [
  [8, revokeAs({ isHold: false })],
  [1, revokeAs({ isHold: false, oddity: 'a bare byte for a reason' })],
  [1, revokeAs({ isHold: false, oddity: 'a +0200 date' })],
  [6, revokeAs({ isHold: true })],
  [6, release],
  [7, reissue],
  [1, startDeltas],
  [2, openPartition],
  [2, rollOverAtSameUrl],
  [2, rollOverToNewUrl],
  [2, failOver],
  [5, troubleOrigin],
  [4, mendOrigins],
  [2, repoint],
  [1, keepOnlyNewestPoint],
  [2, removeSource],
  [4, addSource],
  [2, addOrRemoveKey],
  [2, changeMaxLag],
  [4, restart],
  [1, stopReplica],
  [3, backUp],
  [3, (world) => world.backup && replaceStore(world, world.backup)],
  [2, (world) => replaceStore(world, undefined)],
  [4, stepClock],
  [5, moveLink],
  [2, (world, random) => world.reset(random.pick(world.runningServers))],
  [6, passTime],
  [20, fetchOnSchedule],
  [10, fetchNow],
];

export const STEPS: readonly Step[] = WEIGHTS.flatMap(([weight, step]) => Array(weight).fill(step));
