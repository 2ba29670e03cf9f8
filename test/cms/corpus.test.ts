import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { validateChain } from '../../src/chain/validate-chain.js';
import { verifySignedData, verifyTimeStamp } from '../../src/cms/verify-signed.js';
import { readCertificates } from '../../src/pki/files/read.js';
import { findCorpus } from '../support/environment.js';
import { newCa } from '../support/pki.js';
import { failure } from './fixtures.js';

const signed = findCorpus('signed');
const pkits = findCorpus('pkits');
const read = (...parts) => readFileSync(join(...parts));

describe.skipIf(!signed)('real time stamps', () => {
  test.each(signed ? JSON.parse(read(signed, 'manifest.json')).timestamps : [])('$file', async (expected) => {
    const chain = readCertificates(read(signed, expected.chain)).map(({ der }) => der);
    const digest = Buffer.from(expected.digest, 'hex');
    const options = { anchors: chain.at(-1), intermediates: chain.slice(0, -1), digest, revocation: 'none' };
    const verify = (changes) => verifyTimeStamp(read(signed, expected.file), { ...options, ...changes });
    expect(await verify()).toMatchObject({
      valid: true,
      genTime: new Date(expected.genTime),
      hashAlgorithm: expected.hashAlgorithm,
      policy: expected.policy,
      serial: BigInt(expected.serial),
      nonce: expected.nonce === null ? undefined : BigInt(expected.nonce),
    });
    if (expected.data)
      expect((await verify({ digest: undefined, data: read(signed, expected.data) })).valid).toBe(true);
    expect(await verify({ digest: digest.toReversed() })).toMatchObject(failure('DIGEST_MISMATCH'));
    expect(await verify({ anchors: newCa().pem })).toMatchObject(failure('UNKNOWN_ISSUER'));
  });
});

describe.skipIf(!pkits)('the signed messages of NIST PKITS', () => {
  const all = pkits ? JSON.parse(read(pkits, 'cases.json')) : [];
  // The message that NIST published for 4.14.18 is signed with the certificate of 4.14.19.
  const misfiled = { ...all.find(({ id }) => id === '4.14.19'), smime: 'SignedValidonlySomeReasonsTest18.eml' };
  const cases = [...all.filter(({ smime }) => smime), misfiled];

  test('are all among the cases', () => {
    expect(new Set(cases.map(({ smime }) => smime))).toEqual(new Set(readdirSync(join(pkits, 'smime'))));
  });

  test.each(cases)('$id $smime', async (expected) => {
    const { initialPolicies, explicitPolicy, inhibitPolicyMapping, inhibitAnyPolicy } = expected;
    const options = {
      anchors: read(pkits, 'certs', expected.anchor),
      at: new Date('2020-01-01'),
      revocation: 'require',
      algorithms: 'any',
      ...{ initialPolicies, explicitPolicy, inhibitPolicyMapping, inhibitAnyPolicy },
    };
    // Each message brings its own certificates and CRLs, and must fail for the reason that its chain does.
    const { code } = await validateChain(read(pkits, 'certs', expected.leaf), {
      ...options,
      intermediates: expected.certs.map((name) => read(pkits, 'certs', name)),
      crls: expected.crls.map((name) => read(pkits, 'crls', name)),
    });
    expect(await verifySignedData(read(pkits, 'smime', expected.smime), options)).toMatchObject(
      expected.valid ? { valid: true, policies: expected.policies } : failure(code),
    );
  });
});
