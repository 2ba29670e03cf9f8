import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { validateChain } from '../../src/chain/validate-chain.js';
import { findCorpus } from '../support/environment.js';

const folder = findCorpus('pkits');
const read = (...parts) => readFileSync(join(folder, ...parts));
const cases = folder ? JSON.parse(read('cases.json')) : [];

/** Why each invalid case must fail, going by what NIST says that it tests. */
const CASES_BY_CODE = {
  BAD_SIGNATURE: '4.1.2 4.1.3 4.1.6',
  NOT_YET_VALID: '4.2.1 4.2.2',
  EXPIRED: '4.2.5 4.2.6 4.2.7',
  UNKNOWN_ISSUER: '4.3.1 4.3.2',
  REVOKED: `4.4.2 4.4.3 4.4.8 4.4.9 4.4.15 4.4.18 4.4.20 4.5.2 4.5.5 4.5.7 4.14.2 4.14.6 4.14.15 4.14.16 4.14.20 4.14.21 4.14.23
    4.14.31 4.14.32 4.14.34 4.15.3 4.15.4 4.15.6 4.15.9`,
  NO_REVOCATION_DATA: '4.4.1 4.4.5 4.4.6 4.14.26',
  UNUSABLE_CRL: '4.4.4 4.4.10 4.4.21 4.7.4 4.7.5',
  STALE: '4.4.11 4.4.12 4.15.10',
  NOT_COVERED: '4.14.3 4.14.8 4.14.9 4.14.11 4.14.12 4.14.14 4.14.17 4.14.27 4.14.35 4.15.1',
  NOT_A_CA: '4.5.8 4.6.1 4.6.2 4.6.3',
  PATH_TOO_LONG: '4.6.5 4.6.6 4.6.9 4.6.10 4.6.11 4.6.12 4.6.16',
  WRONG_KEY_USAGE: '4.7.1 4.7.2',
  NO_ACCEPTABLE_POLICY: `4.8.1.3 4.8.2.2 4.8.3.2 4.8.3.3 4.8.4 4.8.5 4.8.6.3 4.8.7 4.8.8 4.8.9 4.8.12 4.8.14.2
    4.9.3 4.9.5 4.9.7 4.9.8 4.10.1.2 4.10.1.3 4.10.2.1 4.10.2.2 4.10.3.1 4.10.4 4.10.5.2 4.10.6.2 4.10.10 4.10.13.3
    4.11.1 4.11.3 4.11.5 4.11.6 4.11.8 4.11.9 4.11.10 4.11.11 4.12.1 4.12.3.2 4.12.4 4.12.5 4.12.6 4.12.8 4.12.10`,
  BAD_POLICY_MAPPING: '4.10.7 4.10.8',
  NAME_NOT_PERMITTED: `4.13.2 4.13.3 4.13.7 4.13.8 4.13.9 4.13.10 4.13.12 4.13.13 4.13.15 4.13.16 4.13.17 4.13.20
    4.13.22 4.13.24 4.13.26 4.13.28 4.13.29 4.13.31 4.13.33 4.13.35 4.13.37 4.13.38`,
  UNKNOWN_CRITICAL_EXTENSION: '4.16.2',
};
const codeOf = (id) => Object.keys(CASES_BY_CODE).find((code) => CASES_BY_CODE[code].split(/\s+/).includes(id));

/** Where one code has several causes, the message must give this case's. */
const CAUSES = {
  '4.4.4': /is not signed by/,
  '4.4.10': /The CRL has the unknown critical extension/,
  '4.4.21': /signer that is not valid.*was revoked/,
  '4.7.4': /cRLSign/,
  '4.7.5': /cRLSign/,
  '4.14.17': /No CRL covers the reasons/,
  '4.14.26': /no CRL of "CN=indirectCRL CA1x/,
  '4.15.1': /delta CRL alone/,
};

function validate({ anchor, leaf, initialPolicies, explicitPolicy, inhibitPolicyMapping, inhibitAnyPolicy }, from) {
  return validateChain(read('certs', leaf), {
    anchors: read('certs', anchor),
    intermediates: from.certs.map((name) => read('certs', name)),
    crls: from.crls.map((name) => read('crls', name)),
    at: new Date('2020-01-01'),
    revocation: 'require',
    algorithms: 'any',
    ...{ initialPolicies, explicitPolicy, inhibitPolicyMapping, inhibitAnyPolicy },
  });
}

describe.skipIf(!folder)('NIST PKITS', () => {
  const everything = {
    certs: [...new Set(cases.flatMap(({ certs }) => certs))],
    crls: [...new Set(cases.flatMap(({ crls }) => crls))],
  };

  test('has 249 cases, and the table agrees with it on which are revoked', () => {
    expect(cases).toHaveLength(249);
    expect(cases.filter(({ id }) => codeOf(id) === 'REVOKED')).toEqual(cases.filter(({ revoked }) => revoked));
  });

  test.each(cases)('$id $name', async (expected) => {
    const reversed = { certs: expected.certs.toReversed(), crls: expected.crls.toReversed() };
    for (const order of [expected, reversed]) {
      expect(await validate(expected, order)).toMatchObject(
        expected.valid
          ? { valid: true, policies: expected.policies, softFailures: [] }
          : { valid: false, code: codeOf(expected.id), message: expect.stringMatching(CAUSES[expected.id] ?? /"/) },
      );
    }
  });

  test("gives the same results among all the suite's CAs and CRLs at once", async () => {
    for (const expected of cases.filter(({ id }) => /^4\.(4|5|14|15)\./.test(id))) {
      expect((await validate(expected, everything)).valid, expected.id).toBe(expected.valid);
    }
  });
});
