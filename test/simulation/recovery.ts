// The other direction: once the world is healthy, every answer is the true one. Nothing that runs is restarted.
import { DAY, MINUTE } from '../../src/pki/time.js';
import { formatDuration } from './time.js';
import type { World } from './world.js';

export async function recover(world: World): Promise<void> {
  const { ca, network } = world;
  world.tell('All is mended: origins, clocks and links. Stopped servers start.');
  network.troubles.clear();
  for (const machine of world.machines) machine.clockError = 0;
  for (const server of world.servers) if (!server.engine) await server.start();
  world.remoteChecker.server ??= world.servers[0];
  await world.editConfig(world.completeConfig(network.config.maxLag));

  for (const certificate of ca.certificates) certificate.overlooked = false;
  reissueAll(world, DAY);
  if (ca.hasRenumbered || ca.hasStrandedHold) await world.reset();
  await runSchedule(world, 2 * world.fetchInterval, world.fetchInterval / 2);
  await requireTruth(world, 'a healthy world gives true answers');
}

/** CRLs that expire between two regular fetches are replaced in time. */
export async function outliveShortCrls(world: World): Promise<void> {
  const lifetime = 30 * MINUTE;
  if (world.fetchInterval < lifetime) return;
  reissueAll(world, lifetime);
  world.tell('An admin fetches.');
  await world.servers[0].fetchNow();
  reissueAll(world, DAY);
  await runSchedule(world, lifetime + MINUTE, MINUTE);
  await requireTruth(world, 'a source falls due before its nextUpdate');
}

function reissueAll(world: World, lifetime: number): void {
  const { ca } = world;
  ca.habits.baseLifetime = lifetime;
  ca.habits.deltaLifetime = lifetime;
  for (const point of ca.points) ca.issueBaseAndDelta(point);
  world.tell(`The CA publishes CRLs that list all that is revoked, valid for ${formatDuration(lifetime)}.`);
}

async function runSchedule(world: World, duration: number, tick: number): Promise<void> {
  world.tell(`For ${formatDuration(duration)} the servers fetch what is due, and every copy refreshes.`);
  for (let passed = 0; passed < duration; passed += tick) {
    world.time.now += tick;
    await world.fetchWhatIsDue();
    await world.refresh();
  }
}

function requireTruth(world: World, rule: string): Promise<void> {
  return world.check((_, { status, certificate }) => {
    const truth = certificate.revocation ? 'revoked' : 'good';
    return status === truth ? undefined : { rule, detail: `it is ${truth}` };
  });
}
