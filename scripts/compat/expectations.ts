// What each library and CLI must say about the world. It is about answers, and never about how messages are worded.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { readCrls } from '../../src/pki/files/read.js';
import { SECOND } from '../../src/pki/time.js';
import type { Answers } from './library-host.js';
import type { Library, Processes, Server } from './processes.js';
import type { Build } from './releases.js';
import type { World } from './world.js';

/** For a server to hear of what another has stored. */
const PATIENCE = 30 * SECOND;

const base64 = (der: Uint8Array) => Buffer.from(der).toString('base64');

export function expectedAnswers({ cas, leaves, crls: published }: World, revoked: readonly number[]): Answers {
  const verdicts = (ifRemoved: string) =>
    Object.fromEntries(
      leaves.map(({ ca, serial }) => {
        if (!cas.includes(ca)) return [serial, ifRemoved];
        return [serial, revoked.includes(serial) ? 'revoked' : 'good'];
      }),
    );
  const crls: Record<string, string[]> = {};
  for (const { ca, point, crl } of published.values())
    if (cas.includes(ca)) crls[point] = [...(crls[point] ?? []), base64(crl.toDer())];
  return {
    cas,
    states: cas.map(() => 'ok'),
    serials: verdicts('NO_SUCH_CA'),
    certificates: verdicts('UNKNOWN_ISSUER'),
    crls,
  };
}

export async function checkLibrary(library: Library, target: string, world: World, expected: Answers): Promise<void> {
  const question = { target, leaves: world.leaves, points: Object.keys(expected.crls) };
  const deadline = performance.now() + PATIENCE;
  let answers = await library.ask(question);
  while (!isDeepStrictEqual(answers, expected) && performance.now() < deadline) {
    await sleep(SECOND / 20);
    answers = await library.ask(question);
  }
  assert.deepEqual(answers, expected);
}

/** A build's CLI, pointed at a server. */
export interface Cli {
  readonly processes: Processes;
  readonly build: Build;
  readonly server: Server;
}

export function runCli({ processes, build, server }: Cli, args: readonly string[], exitCode = 0): Promise<string> {
  return processes.cli(build, [...args, '--server', server.grpc], exitCode);
}

export async function checkCertificates(cli: Cli, world: World, expected: Answers): Promise<void> {
  const leaves = world.leaves.filter(({ ca }) => expected.cas.includes(ca));
  const output = await runCli(cli, ['check', '--json', ...leaves.map(({ file }) => file)], 1);
  const results: { status: string }[] = JSON.parse(output);
  assert.deepEqual(
    results.map(({ status }) => status),
    leaves.map(({ serial }) => expected.certificates[serial]),
  );
}

export async function checkSerials(cli: Cli, world: World, expected: Answers): Promise<void> {
  for (const [exitCode, status] of ['good', 'revoked'].entries()) {
    const leaf = world.leaves.findLast(({ serial }) => expected.serials[serial] === status);
    assert.ok(leaf, `the step leaves no ${status} certificate`);
    await runCli(cli, ['check', '--ca', leaf.ca, '--serial', `0x${leaf.serial.toString(16)}`], exitCode);
  }
}

export async function checkStatus(cli: Cli, _world: World, expected: Answers): Promise<void> {
  const table = await runCli(cli, ['status']);
  for (const ca of expected.cas) assert.match(table, new RegExp(`^${ca} +ok `, 'm'));
}

export async function checkExport(cli: Cli, { folder }: World, expected: Answers): Promise<void> {
  const out = join(folder, `export-${cli.build.name}`);
  await runCli(cli, ['export', '--out', out]);
  const exported = readCrls(readFileSync(join(out, 'crls.pem'))).map(({ der }) => base64(der));
  assert.deepEqual(exported.sort(), Object.values(expected.crls).flat().sort());
}
