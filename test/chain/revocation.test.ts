import { describe, expect, test } from 'vitest';
import { validateChainWith } from '../../src/chain/validate-chain.js';
import { ERROR_CODES } from '../../src/errors/codes.js';
import { CrldError } from '../../src/errors/crld-error.js';
import { Ext } from '../../src/pki/certificates/extensions.js';
import { extension } from '../../src/pki/der/writer.js';
import { DAY, HOUR, MINUTE } from '../../src/pki/time.js';
import { generalizedTime, ocspResponse } from '../support/ocsp-responder.js';
import { crlPem, forge, newCa, REVOKED_AT } from '../support/pki.js';
import { ders, hierarchy, ocspAt, outcome, POINT, UNKNOWN_CRITICAL } from './fixtures.js';

const ago = (duration) => Date.now() - duration;
const lasting = (from, to) => ({ thisUpdate: ago(from), nextUpdate: to === null ? null : ago(to) });
const DECLARED = { leaf: { points: [POINT] } };
const CRL_SIGNER = { keyUsage: 0b100_0000 };
const MISSING = 'NO_REVOCATION_DATA';

describe('revocation rules', () => {
  const { root, ca, leaf, validate } = hierarchy(DECLARED);
  const { serial } = leaf;
  const crl = { crls: ca.crl() };
  const ocsp = { ocspResponses: ocspResponse(ca, [{ serial }]) };

  test.each([
    ['crl', [MISSING, 'valid', MISSING, 'valid']],
    ['ocsp', [MISSING, MISSING, 'valid', 'valid']],
    ['both', [MISSING, MISSING, MISSING, 'valid']],
    ['either', [MISSING, 'valid', 'valid', 'valid']],
    ['if-declared', [MISSING, 'valid', 'valid', 'valid']],
    ['if-declared-soft', ['valid', 'valid', 'valid', 'valid']],
  ])('%s needs its sources, and yields to a revocation in any', async (rule, expected) => {
    const under = (data) => outcome(validate({ ...data, revocation: { leaf: rule } }));
    expect(await Promise.all([{}, crl, ocsp, { ...crl, ...ocsp }].map(under))).toEqual(expected);
    expect(await under({ ...ocsp, crls: ca.crl([serial]) })).toBe('REVOKED');
    expect(await under({ ...crl, ocspResponses: ocspResponse(ca, [{ serial, status: 'revoked' }]) })).toBe('REVOKED');
  });

  test('none looks at nothing', async () => {
    const { valid, path } = await validate({ crls: ca.crl([serial]), revocation: 'none' });
    expect([valid, path[0].revocation]).toEqual([true, { status: 'not-checked' }]);
  });

  test('a soft failure is listed', async () => {
    expect(await validate({ revocation: 'soft-fail' })).toMatchObject({
      valid: true,
      softFailures: [{ subject: 'CN=leaf', code: MISSING }],
      path: [{ revocation: { status: 'unknown', code: MISSING } }, {}, {}],
    });
  });

  test('a revocation is reported with its source, even below a CA of unknown status', async () => {
    const result = await validate({ crls: ca.crl([{ serial, reason: 'superseded' }]), revocation: 'require' });
    expect(result).toMatchObject({ code: 'REVOKED', message: expect.stringMatching(/"CN=leaf".*superseded/) });
    expect(result.path[0].revocation).toEqual({
      status: 'revoked',
      reason: 'superseded',
      revokedAt: REVOKED_AT,
      sources: ['crl'],
    });
  });

  test('hard-fail asks about what is declared, or what there is data for', async () => {
    expect(await outcome(hierarchy({ leaf: { extensions: [ocspAt(POINT)] } }).validate())).toBe(MISSING);
    expect(await outcome(validate({ crls: [ca.crl(), root.crl([], lasting(2 * DAY, DAY))] }))).toBe('STALE');
    expect(await outcome(validate({ crls: [ca.crl(), newCa('Root').crl([ca.serial])] }))).toBe('valid');
  });

  test("an offline root needs no CRL under a rule for intermediates, and the anchor's status is never asked", async () => {
    const all = { points: [POINT] };
    const { root, ca, validate } = hierarchy({ root: all, ca: all, leaf: all });
    expect(await outcome(validate({ crls: ca.crl() }))).toBe(MISSING);
    expect(await outcome(validate({ crls: ca.crl(), revocation: { leaf: 'crl', intermediates: 'none' } }))).toBe(
      'valid',
    );
    expect(await outcome(validate({ crls: [ca.crl(), root.crl([root.serial])], revocation: 'require' }))).toBe('valid');
  });
});

describe('CRLs', () => {
  const { root, ca, leaf, validate } = hierarchy(DECLARED);
  const { serial } = leaf;
  const hold = { serial, reason: 'certificateHold' };
  const release = { serial, reason: 'removeFromCRL' };
  const base = (entries = []) => ca.crl(entries, { number: 10 });
  const delta = (entries, options) => ca.crl(entries, { number: 11, base: 10, ...options });
  const forReasons = (...reasons) => ca.crl([], { scope: { reasons } });
  const OTHER_REASONS =
    'cACompromise affiliationChanged superseded cessationOfOperation certificateHold privilegeWithdrawn aACompromise';

  test.each([
    ['forged', [forge(ca.crl())], 'UNUSABLE_CRL'],
    ['forged, beside a real one', [forge(ca.crl([serial])), ca.crl()], 'valid'],
    ['signed with SHA-1', [ca.crl([], { hash: 'sha1' })], 'UNUSABLE_CRL'],
    ['with an unknown critical extension', [ca.crl([], { extensions: [UNKNOWN_CRITICAL] })], 'UNUSABLE_CRL'],
    ['stale, listing it', [ca.crl([serial], lasting(2 * DAY, DAY))], 'REVOKED'],
    ['listing it with a date to come', [ca.crl([{ serial, revokedAt: ago(-DAY) }])], 'REVOKED'],
    ['of another partition', [ca.crl([], { scope: { urls: `${POINT}2` } })], 'NOT_COVERED'],
    ['for CAs only', [ca.crl([], { scope: { only: 'ca' } })], 'NOT_COVERED'],
    ['for some reasons', [forReasons('keyCompromise')], 'NOT_COVERED'],
    ['for all reasons together', [forReasons('keyCompromise'), forReasons(...OTHER_REASONS.split(' '))], 'valid'],
    ['a revocation that a later one omits', [ca.crl([serial]), ca.crl()], 'REVOKED'],
    ['a hold that a later one omits', [ca.crl([hold]), ca.crl()], 'valid'],
    ['a hold that an earlier one omits', [ca.crl(), ca.crl([hold])], 'REVOKED'],
    ['a delta alone', [delta([])], 'NOT_COVERED'],
    ['a delta alone, listing it', [delta([serial])], 'REVOKED'],
    ['a delta listing it', [base(), delta([serial])], 'REVOKED'],
    ['a delta that needs a newer base, listing it', [base(), delta([serial], { base: 12, number: 13 })], 'REVOKED'],
    ['a delta that releases it', [base([hold]), delta([release])], 'valid'],
    ['a forged delta that releases it', [base([hold]), forge(delta([release]))], 'REVOKED'],
    ['a forged delta over a real one', [base(), delta([serial]), forge(delta([], { number: 12 }))], 'REVOKED'],
    ['an unreadable delta over a listing', [base([serial]), delta([], { extensions: [UNKNOWN_CRITICAL] })], 'REVOKED'],
    ['an unreadable delta', [base(), delta([], { extensions: [UNKNOWN_CRITICAL] })], 'UNUSABLE_CRL'],
    ['a stale delta', [base(), delta([], lasting(HOUR, MINUTE))], 'STALE'],
  ])('%s', async (_, crls, expected) => {
    expect(await outcome(validate({ crls }))).toBe(expected);
    expect(await outcome(validate({ crls: crlPem(...crls.toReversed()) }))).toBe(expected);
    if (!['valid', 'REVOKED'].includes(expected)) expect(ERROR_CODES[expected]).toBe('unavailable');
  });

  test('need a key that may sign them', async () => {
    const { ca, validate } = hierarchy({ ...DECLARED, ca: { keyUsage: 0b10_0000 } });
    expect(await outcome(validate({ crls: ca.crl() }))).toBe('UNUSABLE_CRL');
  });

  test('may have a signer of their own, which must be valid under the same anchor', async () => {
    const signedBy = (signer, entries, ...more) =>
      outcome(
        validate({
          anchors: ders(root, otherRoot),
          intermediates: ders(ca, sibling, signer),
          crls: [signer.crl(entries), ...more],
        }),
      );
    const [otherRoot, sibling, signer] = [newCa('Other'), root.issueCa('Sibling'), root.issue('CA', CRL_SIGNER)];
    expect(await signedBy(signer, [])).toBe('valid');
    expect(await signedBy(signer, [serial], ca.crl())).toBe('REVOKED');
    expect(await signedBy(signer, [], root.crl([signer.serial]))).toBe('UNUSABLE_CRL');
    expect(await signedBy(otherRoot.issue('CA', CRL_SIGNER), [])).toBe('UNUSABLE_CRL');
    expect(await signedBy(root.issue('CA', { keyUsage: 0 }), [])).toBe('UNUSABLE_CRL');
    expect(await signedBy(sibling.issue('CA', CRL_SIGNER), [])).toBe('UNUSABLE_CRL');
  });

  test("pass on their signer's soft failure", async () => {
    const signer = root.issue('CA', { ...CRL_SIGNER, points: [POINT] });
    const result = await validate({ intermediates: ders(ca, signer), crls: signer.crl(), revocation: 'soft-fail' });
    expect(result).toMatchObject({ valid: true, softFailures: [{ subject: 'CN=CA', code: MISSING }] });
  });

  test('let a signer vouch for itself only where its CA appointed it', async () => {
    const usurper = ca.issue('CA', { ...CRL_SIGNER, points: [POINT] });
    expect(await outcome(validate({ intermediates: ders(ca, usurper), crls: usurper.crl() }))).toBe('UNUSABLE_CRL');

    const points = [{ urls: POINT, crlIssuer: 'Signer' }];
    const [signer, target] = [ca.issue('Signer', { ...CRL_SIGNER, points }), ca.issue('leaf', { points })];
    const listing = (entry) => ({
      intermediates: ders(ca, signer),
      crls: signer.crl([entry], { scope: { indirect: true } }),
    });
    expect(await outcome(validate(listing({ serial: target.serial }), target))).toBe('valid');
    expect(await outcome(validate(listing({ serial: target.serial, issuer: 'CA' }), target))).toBe('REVOKED');
    expect(await outcome(validate(listing({ serial: signer.serial, issuer: 'CA' }), target))).toBe('UNUSABLE_CRL');
  });

  test("of a root's new key cover the old key's certificates, unless the old key has its own", async () => {
    const next = newCa('Root');
    const under = (...crls) =>
      outcome(validate({ anchors: ders(root, next), crls: [ca.crl(), ...crls], revocation: 'require' }));
    expect(await under(next.crl())).toBe('valid');
    expect(await under(next.crl([ca.serial]))).toBe('REVOKED');
    expect(await under(next.crl(), root.crl([], lasting(2 * DAY, DAY)))).toBe('STALE');
  });

  test('of an added anchor with the same name never spoil a pass', async () => {
    const [second, third] = [newCa('Root'), newCa('Root')];
    const signer = root.issue('CA', CRL_SIGNER);
    const passes = [
      { revocation: 'soft-fail', crls: [second.crl([ca.serial])] },
      { revocation: 'hard-fail', crls: [ca.crl(), second.crl([ca.serial])] },
      { revocation: 'require', crls: [ca.crl(), second.crl([ca.serial]), third.crl()], anchors: ders(root, third) },
      // Here the added anchor would make a signer valid, whose CRL lists the leaf.
      {
        revocation: 'require',
        intermediates: ders(ca, signer),
        ocspResponses: ocspResponse(root, [{ serial: ca.serial }]),
        crls: [ca.crl(), signer.crl([serial]), second.crl()],
      },
    ];
    for (const { anchors = ders(root), ...options } of passes) {
      for (const trusted of [anchors, [...anchors, second.der], [second.der, ...anchors]])
        expect(await outcome(validate({ ...options, anchors: trusted }))).toBe('valid');
    }
  });
});

describe('freshness', () => {
  const { ca, leaf, validate } = hierarchy(DECLARED);
  const { serial } = leaf;
  const TOO_NEW = 'REVOCATION_DATA_TOO_NEW';
  const at = ago(10 * DAY);

  test.each([
    ['STALE', lasting(DAY, MINUTE), {}],
    ['valid', lasting(DAY, MINUTE), { tolerance: 2 * MINUTE }],
    ['valid', lasting(-4 * MINUTE, -DAY), {}],
    [TOO_NEW, lasting(-4 * MINUTE, -DAY), { tolerance: 0 }],
    [TOO_NEW, lasting(-HOUR, -DAY), { retroactive: true }],
    ['valid', lasting(25 * MINUTE, null), {}],
    ['STALE', lasting(31 * MINUTE, null), {}],
    ['valid', lasting(31 * MINUTE, null), { defaultLifetime: HOUR }],
    ['STALE', lasting(2 * HOUR, -DAY), { maxAge: HOUR }],
    ['valid', lasting(2 * HOUR, HOUR), { maxAge: DAY }],
    ['valid', lasting(11 * DAY, 9 * DAY), {}, at],
    [TOO_NEW, lasting(HOUR, -DAY), {}, at],
    ['valid', lasting(HOUR, -DAY), { retroactive: true }, at],
    ['STALE', lasting(11 * DAY, 9 * DAY), { issuedAfter: new Date(at + HOUR) }, at],
    ['valid', lasting(9 * DAY, 8 * DAY), { issuedAfter: new Date(at + HOUR) }, at],
  ])('%#: is %s alike for a CRL and an OCSP response', async (expected, dates, freshness, when) => {
    for (const data of [{ crls: ca.crl([], dates) }, { ocspResponses: ocspResponse(ca, [{ serial, ...dates }]) }]) {
      expect(await outcome(validate({ ...data, at: when, revocation: { freshness } }))).toBe(expected);
    }
  });

  test('a revocation that was published by then counts, whatever date it bears', async () => {
    const [dates, revokedAt] = [lasting(11 * DAY, 9 * DAY), new Date(at + HOUR)];
    const ocspResponses = ocspResponse(ca, [{ serial, status: 'revoked', revokedAt, ...dates }]);
    for (const data of [{ crls: ca.crl([{ serial, revokedAt }], dates) }, { ocspResponses }])
      expect(await outcome(validate({ ...data, at }))).toBe('REVOKED');
  });

  test('a revocation counts from its date on', async () => {
    const options = { crls: ca.crl([{ serial, revokedAt: at }]), revocation: { freshness: { retroactive: true } } };
    expect(await outcome(validate({ ...options, at: at - 2000 }))).toBe('valid');
    expect(await outcome(validate({ ...options, at }))).toBe('REVOKED');
    expect(await outcome(validate({ crls: options.crls, at }))).toBe('REVOKED');
  });

  test('a hold counts until its release', async () => {
    const held = ca.crl([{ serial, reason: 'certificateHold' }], { number: 1, ...lasting(11 * DAY, -DAY) });
    const released = { number: 2, thisUpdate: at + MINUTE };
    for (const later of [
      ca.crl([], released),
      ca.crl([{ serial, reason: 'removeFromCRL' }], { ...released, base: 1 }),
    ]) {
      expect(await outcome(validate({ crls: [held, later], at }))).toBe('REVOKED');
      expect(await outcome(validate({ crls: [held, later], at: at + HOUR }))).toBe('valid');
    }
  });

  test('a CRL from after the expiry proves nothing, unless it keeps expired certificates', async () => {
    const expired = ca.issue('leaf', { points: [POINT], notAfter: ago(5 * DAY) });
    const under = (crls) => outcome(validate({ crls, at, revocation: { freshness: { retroactive: true } } }, expired));
    expect(await under(ca.crl())).toBe(TOO_NEW);
    expect(await under(ca.crl([], { extensions: [extension(Ext.expiredCertsOnCRL, generalizedTime(at))] }))).toBe(
      'valid',
    );
  });
});

describe("crld's own shards", () => {
  const { root, ca, leaf } = hierarchy();
  const good = { status: 'good' };
  const revoked = { status: 'revoked', reason: 'keyCompromise', revokedAt: new Date(ago(DAY)) };
  const under = (freshness) => ({ revocation: { freshness } });
  const past = { at: ago(2 * DAY) };
  const validate = (answer, options) =>
    validateChainWith(
      async (_, issuer) => {
        if (answer instanceof Error) throw answer;
        return issuer.subject.commonName === 'CA' ? answer : undefined;
      },
      leaf.der,
      { anchors: root.der, intermediates: ca.der, ...options },
    );

  test('are named as the source', async () => {
    const { path } = await validate(good, { revocation: { leaf: 'crl' } });
    expect(path[0].revocation).toEqual({ status: 'good', sources: ['crld'] });
  });

  test.each([
    ['REVOKED', revoked, { crls: ca.crl() }],
    ['REVOKED', good, { crls: ca.crl([leaf.serial]) }],
    [MISSING, good, { revocation: { leaf: 'ocsp' } }],
    ['STALE', { ...good, stale: true }, {}],
    ['NOT_READY', { status: 'unknown', code: 'NOT_READY', message: 'Wait.' }, {}],
    ['valid', { status: 'unknown', code: 'NOT_READY', message: 'Wait.' }, { crls: ca.crl() }],
    [MISSING, new CrldError('NO_SUCH_CA', 'Gone.'), {}],
    ['STALE', good, under({ maxAge: DAY })],
    ['valid', { ...good, thisUpdate: ago(HOUR) }, under({ maxAge: DAY })],
    ['STALE', { ...good, thisUpdate: ago(2 * DAY) }, under({ maxAge: DAY })],
    ['STALE', good, { at: ago(-DAY) }],
    ['REVOCATION_DATA_TOO_NEW', good, past],
    ['valid', { ...good, thisUpdate: ago(3 * DAY) }, past],
    ['valid', revoked, { ...past, ...under({ retroactive: true }) }],
  ])('%#: give %s', async (expected, answer, options) => {
    expect(await outcome(validate(answer, options))).toBe(expected);
  });
});
