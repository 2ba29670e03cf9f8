// Runs programs as a user would, in scratch folders, with servers on loopback only.
import assert from 'node:assert/strict';
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { MINUTE, SECOND } from '../../src/pki/time.js';

export type Command = readonly [program: string, ...args: string[]];

/** Where, and as whom, a command runs. */
export interface Shell {
  readonly cwd: string;
  readonly env?: NodeJS.ProcessEnv;
  readonly uid?: number;
  readonly gid?: number;
}

export interface Server {
  readonly http: string;
  readonly grpc: string;
}

const COMMAND_TIMEOUT = 10 * MINUTE;

/**
 * The environment of an ordinary user. It lacks crld's own variables, and the settings and PATH entries that `npm run`
 * adds.
 */
const USER_ENV: NodeJS.ProcessEnv = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|CRLD_|PORT$|NODE_ENV$)/.test(name))),
  PATH: process.env.PATH?.replace(/[^:]*\/node_modules\/[^:]*:/g, ''),
  METADATA_SERVER_DETECTION: 'none',
};

export const userPath = (): string => USER_ENV.PATH ?? '';
export const withEnv = (shell: Shell, env: NodeJS.ProcessEnv): Shell => ({ ...shell, env: { ...shell.env, ...env } });
const optionsOf = (shell: Shell) => ({ ...shell, env: { ...USER_ENV, ...shell.env }, timeout: COMMAND_TIMEOUT });

/** Throws unless the command exits as expected. */
export function run(shell: Shell, [program, ...args]: Command, exitCode = 0): { stdout: string; stderr: string } {
  const { status, error, stdout, stderr } = spawnSync(program, args, { ...optionsOf(shell), encoding: 'utf8' });
  const outcome = error?.message ?? `exit code ${status}, not ${exitCode}`;
  assert.ok(status === exitCode, `${[program, ...args].join(' ')}: ${outcome}\n${stdout}${stderr}`);
  return { stdout, stderr };
}

/** Starts a server, calls `use` once it is ready, and then requires that SIGTERM stops it with exit code 0. */
export async function whileServing(
  shell: Shell,
  [program, ...args]: Command,
  use: (server: Server) => void,
): Promise<void> {
  const options = optionsOf(withEnv(shell, { CRLD_HOST: '127.0.0.1', CRLD_PORT: '0', CRLD_GRPC_PORT: '0' }));
  const child = spawn(program, args, { ...options, detached: true, stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  const listening = new Promise<Server>((resolve) => {
    createInterface(child.stdout).on('line', (line) => line.includes('"msg":"listening"') && resolve(JSON.parse(line)));
  });
  try {
    const server = await Promise.race([listening, exited.then(() => assert.fail(`${program} ended by itself`))]);
    await untilReady(server);
    use(server);
    child.kill('SIGTERM');
    assert.deepEqual(await exited, [0, null], `SIGTERM must end ${program} with exit code 0`);
    await assert.rejects(fetch(`${server.http}/healthz`), `the server outlived ${program}`);
  } finally {
    killGroup(child);
  }
}

/** Requires the right answers, by exit code, for the two certificates that `writeDemo` left in `demo`. */
export function checkDemoAnswers(shell: Shell, crld: Command, demo: string, { grpc }: Server): void {
  run(shell, [...crld, 'check', `${demo}/good.pem`, '--server', grpc]);
  assert.match(run(shell, [...crld, 'check', `${demo}/revoked.pem`, '--server', grpc], 1).stdout, /keyCompromise/);
}

async function untilReady({ http }: Server): Promise<void> {
  const deadline = Date.now() + MINUTE;
  while (!(await fetch(`${http}/readyz`)).ok) {
    assert.ok(Date.now() < deadline, 'the server never became ready');
    await sleep(SECOND / 10);
  }
}

function killGroup({ pid }: ChildProcess): void {
  try {
    if (pid) process.kill(-pid, 'SIGKILL');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
  }
}
