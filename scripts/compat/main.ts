// `npm run check:compat`: runs each released commit beside the current code. Needs git's history and the npm registry.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildRelease, RELEASED_COMMITS } from './releases.js';
import { runSideBySide } from './side-by-side.js';

const current = { name: 'current', root: process.cwd() };
const scratch = mkdtempSync(join(tmpdir(), 'crld-compat-'));
try {
  for (const commit of RELEASED_COMMITS) {
    const released = buildRelease(current.root, commit, scratch);
    console.log(`ok: built ${commit}`);
    // Both orders of two servers, so that each carries on from the other at every step.
    for (const serving of [[released], [current], [released, current], [current, released]]) {
      await runSideBySide([released, current], serving, mkdtempSync(join(scratch, 'run-')));
      console.log(`ok: served by ${serving.map(({ name }) => name).join(' and ')}`);
    }
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
