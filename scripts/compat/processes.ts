// Runs a build's server, CLI and library. None of it blocks, since this process is also the CAs' web server.
import assert from 'node:assert/strict';
import { type ChildProcess, fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { MINUTE } from '../../src/pki/time.js';
import type { Answers, Question } from './library-host.js';
import type { Build } from './releases.js';

export interface Server {
  readonly build: Build;
  readonly grpc: string;
  /** Requires that SIGTERM ends it with exit code 0. */
  stop(): Promise<void>;
}

export interface Library {
  readonly build: Build;
  /** One question at a time. A string is the error that the library threw. */
  ask(question: Question): Promise<Answers | string>;
}

/** Nothing of the caller's environment, which could name a proxy or a real server. */
const ENV = { CRLD_ADMIN_TOKEN: 'admin-secret', METADATA_SERVER_DETECTION: 'none' };
const PATIENCE = 10 * MINUTE;

/** The processes that work in one folder, and on the store in it. */
export class Processes {
  readonly store: string;
  private readonly children: ChildProcess[] = [];
  private readonly options;

  constructor(cwd: string) {
    this.store = `sqlite:${join(cwd, 'crld.db')}`;
    this.options = { cwd, env: { ...ENV, XDG_STATE_HOME: cwd }, timeout: PATIENCE };
  }

  /** It fetches and imports only when it is told to. */
  async serve(build: Build): Promise<Server> {
    const flags = ['--port', '0', '--grpc-port', '0', '--fetch-interval', '0', '--poll-interval', '50ms'];
    const child = this.spawnCli(build, ['serve', '--store', this.store, ...flags]);
    child.stderr.pipe(process.stderr);
    const exited = once(child, 'exit');
    const listening = new Promise<{ grpc: string }>((resolve) => {
      createInterface(child.stdout).on('line', (line) => {
        if (line.includes('"msg":"listening"')) resolve(JSON.parse(line));
      });
    });
    const { grpc } = await Promise.race([listening, exited.then(() => assert.fail(`${build.name} did not start`))]);
    const stop = async () => {
      child.kill('SIGTERM');
      assert.deepEqual(await exited, [0, null], `SIGTERM must end ${build.name} with exit code 0`);
    };
    return { build, grpc, stop };
  }

  /** Gives what the command printed. Throws unless it exits as expected. */
  async cli(build: Build, args: readonly string[], exitCode = 0): Promise<string> {
    const child = this.spawnCli(build, args);
    const [stdout, stderr, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'exit')]);
    assert.ok(code === exitCode, `crld ${args.join(' ')} of ${build.name}: exit code ${code}\n${stdout}${stderr}`);
    return stdout;
  }

  library(build: Build): Library {
    const child = fork(new URL('library-host.js', import.meta.url), [build.root], this.options);
    this.children.push(child);
    const exited = once(child, 'exit').then(() => [`the library of ${build.name} ended its process`]);
    const ask = async (question: Question) => {
      child.send(question);
      return (await Promise.race([once(child, 'message'), exited]))[0];
    };
    return { build, ask };
  }

  killAll(): void {
    for (const child of this.children) child.kill('SIGKILL');
  }

  private spawnCli({ root }: Build, args: readonly string[]) {
    const child = spawn(process.execPath, [join(root, 'dist/cli/bin.js'), ...args], this.options);
    this.children.push(child);
    return child;
  }
}
