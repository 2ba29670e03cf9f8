import { describe, expect, test } from 'vitest';
import { ANY_POLICY as ANY } from '../../src/chain/checks/policy-graph.js';
import { validateChain } from '../../src/chain/validate-chain.js';
import { dirName, dnsName, newCa, uriName } from '../support/pki.js';
import {
  ders,
  emailName,
  hierarchy,
  inhibitAnyPolicy,
  inhibitPolicyMapping,
  ipName,
  mappings,
  nameConstraints,
  otherName,
  outcome,
  policies,
  requireExplicitPolicy,
} from './fixtures.js';

describe('name constraints', () => {
  const FORMS = { dns: dnsName, email: emailName, uri: uriName, ip: (octets) => ipName(...octets), dir: dirName };
  const passes = async (constraints, name, where = 'ca') => {
    const { ca, validate } = hierarchy({ [where]: { extensions: [nameConstraints(constraints)] } });
    const result = await outcome(validate({}, ca.issue({}, { altNames: [name] })));
    expect(['valid', 'NAME_NOT_PERMITTED']).toContain(result);
    return result === 'valid';
  };

  // A doubtful name passes neither a permitted subtree nor an excluded one.
  test.each([
    ['dns', 'example.com', 'A.Example.com.', 'inside'],
    ['dns', 'example.com', '*.example.com', 'inside'],
    ['dns', 'example.com', 'badexample.com', 'outside'],
    ['dns', '.example.com', 'example.com', 'outside'],
    ['dns', '', 'example.com', 'inside'],
    ['dns', 'a.example.com', '*.example.com', 'doubtful'],
    ['dns', 'example.com', 'evil.org\0.example.com', 'doubtful'],
    ['email', 'example.com', 'a@EXAMPLE.com', 'inside'],
    ['email', 'example.com', 'a@b.example.com', 'outside'],
    ['email', '.example.com', 'a@b.example.com', 'inside'],
    ['email', 'a@example.com', 'b@example.com', 'outside'],
    ['email', 'a@example.com', '"a"@example.com', 'doubtful'],
    ['email', 'example.com', 'example.com', 'doubtful'],
    ['uri', 'example.com', 'spiffe://Example.com:8/a', 'inside'],
    ['uri', 'example.com', 'https://example.com@evil.org/', 'outside'],
    ['uri', 'example.com', 'urn:example.com', 'doubtful'],
    ['uri', 'example.com', 'http://10.0.0.1/', 'doubtful'],
    ['ip', [10, 0, 0, 0, 255, 0, 0, 0], [10, 1, 2, 3], 'inside'],
    ['ip', [10, 0, 0, 0, 255, 0, 0, 0], [11, 1, 2, 3], 'outside'],
    ['ip', Array(8).fill(0), Array(16).fill(0), 'outside'],
    ['dir', { O: 'Example' }, { O: 'EXAMPLE ', CN: 'a' }, 'inside'],
    ['dir', { O: 'Example' }, { CN: 'a', O: 'Example' }, 'outside'],
  ])('%s subtree %j has %j %s', async (form, base, name, where) => {
    const [bases, encoded] = [[FORMS[form](base)], FORMS[form](name)];
    expect(await passes({ permitted: bases }, encoded)).toBe(where === 'inside');
    expect(await passes({ excluded: bases }, encoded)).toBe(where === 'outside');
  });

  test("in an anchor's certificate bind too", async () => {
    expect(await passes({ permitted: [dnsName('example.com')] }, dnsName('example.org'), 'root')).toBe(false);
  });

  test('of a form that cannot be processed refuse names of that form only', async () => {
    const permitted = [otherName('1.2.3', 'a')];
    expect(await passes({ permitted }, otherName('1.2.3', 'a'))).toBe(false);
    expect(await passes({ permitted }, otherName('1.2.4', 'a'))).toBe(true);
  });

  test('on e-mail bind the subject and internationalised mailboxes', async () => {
    const permitted = [emailName('example.com')];
    const { ca, validate } = hierarchy({ ca: { extensions: [nameConstraints({ permitted })] } });
    expect(await outcome(validate({}, ca.issue({ '1.2.840.113549.1.9.1': 'a@evil.org' })))).toBe('NAME_NOT_PERMITTED');
    expect(await passes({ permitted }, otherName('1.3.6.1.5.5.7.8.9', 'ü@evil.org'))).toBe(false);
    expect(await passes({ permitted }, otherName('1.3.6.1.5.5.7.8.9', 'ü@example.com'))).toBe(true);
  });

  test('draw on the budget', async () => {
    const names = Array.from({ length: 600 }, (_, index) => dnsName(`${index}.example.com`));
    const { validate } = hierarchy({
      ca: { extensions: [nameConstraints({ permitted: names })] },
      leaf: { altNames: names },
    });
    expect(await outcome(validate())).toBe('BUDGET_EXCEEDED');
  });
});

describe('certificate policies', () => {
  const [A, B, C] = ['1.2.1', '1.2.2', '1.2.3'];
  const NONE = 'NO_ACCEPTABLE_POLICY';
  const explicitPolicy = true;

  /** Each level is the extensions of one certificate, from the top CA down to the leaf. */
  async function policiesUnder(levels, options) {
    const chain = [newCa('Root')];
    for (const extensions of levels) chain.unshift(chain[0].issueCa(`Level ${chain.length}`, { extensions }));
    const result = await validateChain(chain[0].der, {
      anchors: chain.pop().der,
      intermediates: ders(...chain),
      ...options,
    });
    return result.code ?? result.policies;
  }

  test.each([
    ['intersect', [[policies(A, B)], [policies(B, C)]], {}, [B]],
    ['may be lost', [[policies(A)], [policies(B)]], {}, []],
    ['may not be lost if required', [[policies(A)], [policies(B)]], { explicitPolicy }, NONE],
    ['meet the initial set', [[policies(A, B)], [policies(A, B)]], { initialPolicies: [B, C] }, [B]],
    ['miss the initial set', [[policies(A)], [policies(A)]], { initialPolicies: [B], explicitPolicy }, NONE],
    ['are any', [[policies(ANY)], [policies(ANY)]], {}, [ANY]],
    ['are any of the initial set', [[policies(ANY)], [policies(ANY)]], { initialPolicies: [A] }, [A]],
    ['inhibit any at the start', [[policies(ANY)], [policies(A)]], { inhibitAnyPolicy: true }, []],
    ['inhibit any in a CA', [[policies(A), inhibitAnyPolicy(0)], [policies(ANY)]], {}, []],
    ['inhibit any later', [[policies(A), inhibitAnyPolicy(1)], [policies(ANY)]], {}, [A]],
    ['map', [[policies(A), mappings([A, B])], [policies(B)]], {}, [A]],
    ['map away', [[policies(A), mappings([A, B])], [policies(A)]], {}, []],
    ['map under any', [[policies(ANY), mappings([A, B])], [policies(B)]], {}, [A]],
    [
      'inhibit mapping at the start',
      [[policies(A), mappings([A, B])], [policies(B)]],
      { inhibitPolicyMapping: true },
      [],
    ],
    [
      'inhibit mapping in a CA',
      [[policies(A), inhibitPolicyMapping(0)], [policies(A), mappings([A, B])], [policies(B)]],
      {},
      [],
    ],
    ['never map any', [[policies(A), mappings([ANY, B])], [policies(B)]], {}, 'BAD_POLICY_MAPPING'],
    ['are required by a CA', [[requireExplicitPolicy(1)], []], {}, NONE],
    ['are required only further down', [[requireExplicitPolicy(2)], []], {}, []],
    ['are required by the leaf', [[], [requireExplicitPolicy(0)]], {}, NONE],
  ])('%s', async (_, levels, options, expected) => {
    expect(await policiesUnder(levels, options)).toEqual(expected);
  });

  test('stay small where the tree of RFC 5280 would have 10^20 nodes', async () => {
    const ids = Array.from({ length: 10 }, (_, index) => `1.2.${index}`);
    const level = [policies(...ids), mappings(...ids.flatMap((from) => ids.map((to) => [from, to])))];
    expect(await policiesUnder(Array(20).fill(level), { explicitPolicy })).toEqual(ids);
  });
});
