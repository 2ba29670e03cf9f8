// Runs a Dockerfile's steps without Docker. A folder stands for each stage's root, and this machine for the base image.
import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join, posix } from 'node:path';
import { type Command, run, type Shell, userPath } from './shell.js';

type User = Pick<Shell, 'uid' | 'gid'>;

/** One build stage of the Dockerfile. Its paths are real paths on this machine, under `root`. */
export interface Stage {
  readonly root: string;
  readonly env: Record<string, string>;
  workdir: string;
  /** The rest of the instructions, which take effect when a container starts. */
  readonly settings: Map<string, string>;
}

const SETTINGS = ['USER', 'VOLUME', 'EXPOSE', 'HEALTHCHECK', 'ENTRYPOINT', 'CMD'];
const IS_ROOT = process.getuid?.() === 0;
/** Build steps run as this unprivileged user instead of root, so that no step can change this machine. */
const BUILDER = '65534:65534';

/**
 * Returns the options that run a command as this user. Only root can switch users, so for anybody else they are empty.
 */
export function asUser(uidAndGid: string): User {
  const [uid, gid] = uidAndGid.split(':').map(Number);
  return IS_ROOT ? { uid, gid } : {};
}

/** Returns an instruction's command. It must be in exec form, because a shell in between would swallow SIGTERM. */
export function commandOf({ settings }: Stage, keyword: string): Command {
  const [json] = /\[.*\]$/.exec(settings.get(keyword) ?? '') ?? [];
  assert.ok(json, `${keyword} must be given in exec form`);
  return JSON.parse(json);
}

/** Runs every step of the Dockerfile, and returns the last stage, which is the image. */
export function buildImage(repository: string, scratch: string): Stage {
  const builder = new Builder(repository, scratch);
  const text = readFileSync(join(repository, 'Dockerfile'), 'utf8');
  let stage: Stage | undefined;
  for (const line of meaningfulLines(text.replaceAll('\\\n', ' '))) {
    const [keyword = '', ...words] = line.split(/\s+/);
    if (keyword === 'FROM') stage = builder.begin(words[2] ?? 'image');
    else builder.apply(stage ?? assert.fail('A Dockerfile begins with FROM'), keyword, words);
  }
  return stage ?? assert.fail('The Dockerfile is empty');
}

class Builder {
  private readonly context: string;
  private readonly npmEnv: NodeJS.ProcessEnv;

  constructor(
    repository: string,
    private readonly scratch: string,
  ) {
    this.context = join(scratch, 'context');
    const [first, ...exceptions] = meaningfulLines(readFileSync(join(repository, '.dockerignore'), 'utf8'));
    assert.ok(first === '*' && exceptions.every((line) => /^![\w./-]+$/.test(line)), '.dockerignore must list paths');
    for (const path of exceptions.map((line) => line.slice(1))) copy(join(repository, path), join(this.context, path));

    const registry = run({ cwd: repository }, ['npm', 'config', 'get', 'registry']).stdout.trim();
    this.npmEnv = { HOME: join(scratch, 'home'), npm_config_registry: registry };
    makeFolder(join(scratch, 'home'));
  }

  begin(name: string): Stage {
    const root = this.rootOf(name);
    const bin = join(root, 'usr/local/bin');
    makeFolder(bin);
    return { root, env: { PATH: `${bin}:${userPath()}` }, workdir: root, settings: new Map() };
  }

  apply(stage: Stage, keyword: string, words: string[]): void {
    const text = words.join(' ').replace(/(?<=^|[\s"=:])\/(?=\w)/g, `${stage.root}/`);
    if (keyword === 'WORKDIR') {
      stage.workdir = posix.resolve(stage.workdir, text);
      makeFolder(stage.workdir);
    } else if (keyword === 'ENV') {
      Object.assign(stage.env, Object.fromEntries(text.split(' ').map((pair) => pair.split('=', 2))));
    } else if (keyword === 'RUN') {
      run({ cwd: stage.workdir, env: { ...this.npmEnv, ...stage.env }, ...asUser(BUILDER) }, ['sh', '-c', text]);
    } else if (keyword === 'COPY') {
      this.copyInto(stage, words);
    } else {
      assert.ok(SETTINGS.includes(keyword), `This script cannot run ${keyword}`);
      stage.settings.set(keyword, text);
    }
  }

  private copyInto({ root, workdir }: Stage, words: string[]): void {
    const flag = (name: string) => words.find((word) => word.startsWith(`--${name}=`))?.split('=')[1];
    const sources = words.filter((word) => !word.startsWith('--'));
    const destination = sources.pop() ?? '';
    const folder = join(destination.startsWith('/') ? root : workdir, destination);
    const from = flag('from');
    for (const source of sources.map((path) => join(from ? this.rootOf(from) : this.context, path))) {
      const target = statSync(source).isFile() && destination.endsWith('/') ? join(folder, basename(source)) : folder;
      copy(source, target);
      giveTo(flag('chown') ?? BUILDER, target);
    }
  }

  private rootOf(stage: string): string {
    return join(this.scratch, 'stages', stage);
  }
}

function meaningfulLines(text: string): string[] {
  return text
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => line && !line.startsWith('#'));
}

function copy(source: string, target: string): void {
  cpSync(source, target, { recursive: true, verbatimSymlinks: true });
}

function makeFolder(path: string): void {
  giveTo(BUILDER, mkdirSync(path, { recursive: true }) ?? path);
}

function giveTo(owner: string, path: string): void {
  if (IS_ROOT) run({ cwd: '/' }, ['chown', '-R', '-h', owner, path]);
}
