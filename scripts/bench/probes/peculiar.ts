import 'reflect-metadata';
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { X509Certificate, X509Crl } from '@peculiar/x509';
import type { Fixture } from '../fixture.js';
import { timed } from '../instruments.js';
import { queriesOf } from '../workload.js';

/** With its default limit, @peculiar/x509 refuses a CRL of 2,500 entries. */
const NO_LIMIT = { berOptions: { maxNodes: Number.MAX_SAFE_INTEGER } };

/** Parses, verifies and collects the serials. */
export async function ingest(fixture: Fixture) {
  const [der, ca] = [readFileSync(fixture.crl), readFileSync(fixture.ca)];
  const { time, result: revoked } = await timed(async () => {
    const crl = new X509Crl(der, NO_LIMIT);
    assert(await crl.verify({ publicKey: new X509Certificate(ca).publicKey }));
    return new Set(crl.entries.map(({ serialNumber }) => BigInt(`0x${serialNumber}`)));
  });
  for (const { serial, listed } of queriesOf(fixture, fixture.entries)) assert.equal(revoked.has(serial), listed);
  return { time };
}
