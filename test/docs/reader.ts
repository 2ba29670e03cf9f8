// Follows a Markdown page as its reader would: types its commands, saves its code, and compares the output it shows.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, copyFileSync, cpSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { freePort, tempFolder } from '../support/environment.js';

const REPOSITORY = fileURLToPath(new URL('../../', import.meta.url));

/** The fenced blocks of a page, each with the prose that leads up to it. */
export function blocksOf(page) {
  const markdown = readFileSync(join(REPOSITORY, page), 'utf8');
  const blocks = markdown.matchAll(/(?<prose>.*?)^```(?<language>\w*)\n(?<text>.*?)^```$/gms);
  return [...blocks].map(({ groups }) => groups);
}

/** A `sh` block has a command on each line. A `console` block has `$ command`, indented further lines, and output. */
export function commandsOf({ language, text }) {
  if (language === 'sh') return lines(text).map((line) => ({ command: line.replace(/\s+#.*/, '') }));
  const commands = text.matchAll(/^\$ (?<command>.*(?:\n {2}.*)*)\n(?<shown>(?:(?!\$ ).*\n)*)/gm);
  return [...commands].map(({ groups }) => groups);
}

const lines = (text) => text.split('\n').filter(Boolean);

/** What differs from one run to the next. */
const VARYING = [
  [/\d{4}-\d\d-\d\dT[\d:.]+Z/g, 'TIME'],
  [/(\d+m?s|\d+m( ?\d+s)?) ago/g, 'AGO'],
  [/\b[\dA-F]{16,}\b/gi, 'HEX'],
  // A server that closes the connection gives one of three errors, depending on how far curl had got.
  [/^curl: \((52|55|56)\) .*/gm, 'curl: CLOSED'],
  // The width of a table's column follows the values in it.
  [/ {2,}(?=\S)/g, '  '],
];

export const comparable = (output) => lines(VARYING.reduce((text, [from, to]) => text.replace(from, to), output));

/** Stand-ins that run what is already built, so that nothing is installed and no registry is asked. */
function standIns() {
  const { scripts, bin } = JSON.parse(readFileSync(join(REPOSITORY, 'package.json'), 'utf8'));
  const start = scripts.start.split(' && ').at(-1);
  return {
    npx: `[ "$1" = crld ] || exit 127; shift; exec node "$CLONE/${bin.crld}" "$@"`,
    npm: `[ "$*" = start ] || exit 127; cd "$CLONE" && ${start}`,
  };
}

/** A built clone at `~/crld` in a temporary home folder, with free ports in place of those that the pages name. */
export async function startReader() {
  const folder = tempFolder();
  const home = realpathSync(folder.root);
  const clone = join(home, 'crld');
  cpSync(join(REPOSITORY, 'examples'), join(clone, 'examples'), { recursive: true });
  copyFileSync(join(REPOSITORY, 'package.json'), join(clone, 'package.json'));
  for (const name of ['dist', 'build', 'node_modules']) symlinkSync(join(REPOSITORY, name), join(clone, name));
  for (const [name, script] of Object.entries(standIns()))
    chmodSync(folder.write(`bin/${name}`, `#!/bin/sh\n${script}\n`), 0o755);

  const [http, grpc, https] = await Promise.all([freePort(), freePort(), freePort()]);
  const ports = { 8080: http, 50051: grpc, 8443: https };
  const localize = (text) =>
    text.replace(/\b(8080|50051|8443)\b/g, (port) => ports[port]).replaceAll('/home/you', home);
  const env = {
    PATH: [join(home, 'bin'), dirname(process.execPath), process.env.PATH].join(delimiter),
    HOME: home,
    CLONE: clone,
    CRLD_PORT: String(http),
    CRLD_GRPC_PORT: String(grpc),
    CRLD_SERVER: `grpc://127.0.0.1:${grpc}`,
    METADATA_SERVER_DETECTION: 'none',
  };
  let cwd = clone;

  /** Runs a command in a terminal of its own. */
  function start(command) {
    const script = `exec 2>&1\n${localize(command)}`;
    const child = spawn('sh', ['-ec', script], { cwd, env, detached: true, stdio: ['ignore', 'pipe', 'ignore'] });
    let output = '';
    let isRunning = true;
    child.stdout.setEncoding('utf8').on('data', (text) => {
      output += text;
    });
    const ended = once(child, 'close').then(([code]) => {
      isRunning = false;
      return { code, output };
    });
    const stop = async (signal = 'SIGINT') => {
      if (isRunning) process.kill(-child.pid, signal);
      await ended;
    };
    onTestFinished(() => stop('SIGKILL'));
    return { output: () => output, ended, stop };
  }

  return {
    start,
    localize,
    save: (name, text) => writeFileSync(join(cwd, name), localize(text)),
    read: (name) => readFileSync(join(cwd, name)),
    async run(command) {
      const result = await start(command).ended;
      if (command.startsWith('cd ')) cwd = resolve(cwd, command.slice(3));
      return result;
    },
    async untilReady(terminal) {
      await expect.poll(terminal.output).toContain('"msg":"listening"');
      await expect.poll(async () => (await fetch(`http://127.0.0.1:${http}/readyz`)).status).toBe(200);
    },
  };
}
