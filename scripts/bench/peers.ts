// The peers that are separate programs: Go, Python and OpenSSL. When one is not installed, its function prints a notice
// and returns undefined.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { findProgram, skipping } from '../programs.js';
import type { Fixture } from './fixture.js';
import { timed } from './instruments.js';

export interface Peer {
  readonly version: string;
  ingest(fixture: Fixture): Promise<{ time: number; addedMemory?: number; storedSize?: number }>;
}

export interface GoPeer extends Peer {
  /** Loads the shards of the last `ingest`. */
  check(fixture: Fixture): Promise<{ load: number; memory: number; lookup: number }>;
}

const run = promisify(execFile);
const outputOf = async (program: string, ...args: string[]) => (await run(program, args)).stdout.trim();
/** This file runs from build/scripts/bench, and the peers stay in the source tree. */
const sourceOf = (name: string) => fileURLToPath(new URL(`../../../scripts/bench/peers/${name}`, import.meta.url));

export async function goPeer(folder: string): Promise<GoPeer | undefined> {
  const go = findProgram('go', 'the Go baseline');
  if (!go) return undefined;
  const program = join(folder, 'baseline');
  const env = { ...process.env, GOPROXY: 'off', GOTOOLCHAIN: 'local', CGO_ENABLED: '0' };
  await run(go, ['build', '-o', program, sourceOf('baseline.go')], { env });
  return {
    version: (await outputOf(go, 'version')).replace('go version ', ''),
    ingest: async ({ crl, ca }) => JSON.parse(await outputOf(program, 'ingest', folder, crl, ca)),
    check: async ({ queries }) => JSON.parse(await outputOf(program, 'check', folder, queries)),
  };
}

export async function pythonPeer(): Promise<Peer | undefined> {
  const what = "Python's cryptography";
  const python = findProgram('python3', what);
  if (!python) return undefined;
  const script = 'import cryptography; print(cryptography.__version__)';
  const version = await outputOf(python, '-c', script).catch(() => skipping(what, 'python3 cannot import it'));
  if (!version) return undefined;
  return {
    version: `cryptography ${version} on ${await outputOf(python, '--version')}`,
    ingest: async ({ crl, ca, queries }) =>
      JSON.parse(await outputOf(python, sourceOf('python_crl.py'), crl, ca, queries)),
  };
}

/** OpenSSL is timed from outside, so its time includes starting the process. */
export async function opensslPeer(): Promise<Peer | undefined> {
  const openssl = findProgram('openssl', 'openssl crl');
  if (!openssl) return undefined;
  return {
    version: (await outputOf(openssl, 'version')).replace(/ \(.*/, ''),
    async ingest({ crl, caPem }) {
      const args = ['crl', '-inform', 'DER', '-in', crl, '-CAfile', caPem, '-noout'];
      const { time, result } = await timed(() => run(openssl, args));
      // Some versions exit with 0 when the signature is wrong.
      assert.match(result.stderr, /verify OK/);
      return { time };
    },
  };
}
