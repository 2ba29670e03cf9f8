import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../shipping/shell.js';

/** Every release that must go on working beside the current code. Add each one as it is made. */
export const RELEASED_COMMITS = ['8683dff'];

/** A folder with crld built in it. */
export interface Build {
  readonly name: string;
  readonly root: string;
}

/** With the dependencies that it was released with. */
export function buildRelease(repository: string, commit: string, scratch: string): Build {
  const [root, archive] = [join(scratch, commit), join(scratch, `${commit}.tar`)];
  try {
    run({ cwd: repository }, ['git', 'archive', '--output', archive, commit]);
  } catch (cause) {
    throw new Error(`Cannot read commit ${commit}. In a shallow clone, run "git fetch --unshallow".`, { cause });
  }
  mkdirSync(root);
  const shell = { cwd: root };
  run(shell, ['tar', '-xf', archive]);
  run(shell, ['npm', 'ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund']);
  run(shell, ['node', 'node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json']);
  return { name: commit, root };
}
