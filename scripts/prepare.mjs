// Installs and builds whatever is missing or out of date. Plain JavaScript, because it runs before anything is installed.
// npm also runs this script to pack, to install from git, and at every `npx crld` in a clone. In that last case it must
// not rebuild, because a server may be running from dist/.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

/** @type {(path: string) => number} */
function lastChanged(path) {
  if (!existsSync(path)) return 0;
  const stats = statSync(path);
  const children = stats.isDirectory() ? readdirSync(path).map((name) => lastChanged(join(path, name))) : [];
  return Math.max(stats.mtimeMs, ...children);
}

/** @type {(command: string) => void} */
function run(command) {
  // Standard output belongs to the program that runs next.
  const { status } = spawnSync(command, { shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

const TSC = 'node_modules/typescript/bin/tsc';
if (!existsSync(TSC) || lastChanged('node_modules/.package-lock.json') < lastChanged('package-lock.json')) {
  console.error('Installing dependencies…');
  // These flags override settings inherited from the npm that started this script, such as `npm pack --dry-run`.
  const settings = '--include=dev --no-global --no-dry-run --ignore-scripts --no-audit --no-fund --loglevel=error';
  run(`npm ci --prefix . ${settings}`);
}

const STAMP = 'build/.built';
const inputs = ['src', 'scripts', 'tsconfig.json', 'tsconfig.build.json', 'package-lock.json'];
const outdated = !existsSync('dist') || lastChanged(STAMP) < Math.max(...inputs.map(lastChanged));
if (outdated || process.argv.includes('--force')) {
  console.error('Building…');
  for (const folder of ['dist', 'build']) rmSync(folder, { recursive: true, force: true });
  run(`node ${TSC} -p tsconfig.build.json`);
  run(`node ${TSC} -p scripts/tsconfig.json`);
  chmodSync('dist/cli/bin.js', 0o755);
  writeFileSync(STAMP, '');
}
