// Times the validation of a leaf, an intermediate and a root. Every call passes all three as DER, with a new leaf.
import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { validateChain } from '../../../src/index.js';
import type { Fixture, Leaves } from '../fixture.js';
import { timeInTurns } from '../instruments.js';

export function validate(fixture: Fixture) {
  const [root, ca] = [readFileSync(fixture.root), readFileSync(fixture.ca)];
  const { queried }: Leaves = JSON.parse(readFileSync(fixture.leaves, 'utf8'));
  const leaves = queried.map((leaf) => Buffer.from(leaf, 'base64'));
  return timeInTurns(leaves, {
    bare: (leaf) => {
      const intermediate = new X509Certificate(ca);
      assert(intermediate.verify(new X509Certificate(root).publicKey));
      assert(new X509Certificate(leaf).verify(intermediate.publicKey));
    },
    crld: async (leaf) => {
      assert((await validateChain(leaf, { anchors: root, intermediates: ca, revocation: 'none' })).valid);
    },
  });
}
