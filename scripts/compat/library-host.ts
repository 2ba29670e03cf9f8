// A program that uses one build's library. It stays connected, so its checkers go from version to version.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type * as Library from '../../src/index.js';
import type { Leaf } from './world.js';

export interface Question {
  readonly target: string;
  readonly leaves: readonly Leaf[];
  readonly points: readonly string[];
}

export interface Answers {
  readonly cas: readonly string[];
  /** Each CA's state. */
  readonly states: readonly (string | undefined)[];
  /** By serial: good, revoked, or the code of any other answer. */
  readonly serials: Record<number, string>;
  readonly certificates: Record<number, string>;
  /** By distribution point: the CRLs in base64, or the code of a failure. */
  readonly crls: Record<string, readonly string[] | string>;
}

const library: typeof Library = await import(pathToFileURL(join(String(process.argv[2]), 'dist/index.js')).href);
const connections = new Map<string, Library.Crld>();

const inAWord = (answer: { status: string; code?: string }) => answer.code ?? answer.status;

async function answer({ target, leaves, points }: Question): Promise<Answers> {
  const crld = connections.get(target) ?? (await library.connect(target, { onError: () => undefined }));
  connections.set(target, crld);
  const cas = await crld.listCAs();
  // A load that fails shows in the answers.
  await Promise.allSettled([...new Set(leaves.map(({ ca }) => ca))].map((ca) => crld.checker(ca).load()));
  const states = await Promise.all(cas.map(async (ca) => (await crld.getCAStatus(ca))?.health?.state));
  const answers: Answers = { cas, states, serials: {}, certificates: {}, crls: {} };
  for (const { ca, serial, file } of leaves) {
    answers.serials[serial] = inAWord(crld.checker(ca).statusOf(BigInt(serial)));
    answers.certificates[serial] = inAWord(await crld.checkCertificate(readFileSync(file)));
  }
  for (const point of points) {
    const found = await crld.crlCache.lookup(point);
    answers.crls[point] = found.available
      ? found.crls.map(({ der }) => Buffer.from(der).toString('base64'))
      : found.code;
  }
  return answers;
}

process.on('message', async (question: Question) => process.send?.(await answer(question).catch(String)));
process.on('disconnect', () => process.exit());
