import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { checkDemoAnswers, run, whileServing, withEnv } from './shell.js';

/** Clones the last commit, with nothing installed or built, and returns the clone's path. */
export function freshClone(repository: string, scratch: string): string {
  run({ cwd: scratch }, ['git', 'clone', '--quiet', repository, 'clone']);
  return join(scratch, 'clone');
}

/** Checks that `npm start` works in a fresh clone, even when NODE_ENV would make npm leave out the compiler. */
export async function checkClone(repository: string, scratch: string): Promise<void> {
  const cwd = freshClone(repository, scratch);
  const shell = { cwd, env: { NODE_ENV: 'production', XDG_STATE_HOME: scratch } };
  const builtAt = () => statSync(join(cwd, 'dist/cli/bin.js')).mtimeMs;

  await whileServing(shell, ['npm', 'start'], (server) => {
    const before = builtAt();
    // Offline with an empty cache, npx has nothing to run but the clone.
    const offline = withEnv(shell, { npm_config_offline: 'true', npm_config_cache: join(scratch, 'cache') });
    checkDemoAnswers(offline, ['npx', 'crld'], '.demo', server);
    assert.equal(builtAt(), before, 'npx rebuilt the code under the running server');
  });
  assert.equal(run(shell, ['git', 'status', '--porcelain']).stdout, '', 'npm start left files that git sees');
}
