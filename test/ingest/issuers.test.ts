import { describe, expect, test } from 'vitest';
import { Tag } from '../../src/pki/der/reader.js';
import { DAY, HOUR } from '../../src/pki/time.js';
import { startOrigin } from '../support/origin.js';
import { encodeName, newCa } from '../support/pki.js';
import { failure, startOneCa, startService } from '../support/service.js';

describe('two keys under one name, each with its own CRL', () => {
  async function rollover(options) {
    const [old, current, origin] = [newCa(), newCa(), await startOrigin()];
    origin.set('/old.crl', old.crl([1], { number: 900 }));
    origin.set('/new.crl', current.crl([2], { number: 1, nextUpdate: Date.now() + 9 * DAY }));
    const crl_source = ['/old.crl', '/new.crl'].map((path) => ({ url: origin.url(path) }));
    const service = await startService([{ ca: [old, current], crl_source }], options);
    const judge = (...pairs) => service.verdicts(pairs.map(([ca, serial]) => ca.issue('leaf', { serial })));
    return { old, current, origin, service, judge };
  }

  test("both are in force, and each certificate is judged by its own key's", async () => {
    const { old, current, service, judge } = await rollover();
    await service.fetch();
    expect(await service.answers([1, 2, 3])).toEqual(['revoked', 'revoked', 'good']);
    expect(await judge([old, 1], [old, 2], [current, 1], [current, 2])).toEqual(['revoked', 'good', 'good', 'revoked']);
  });

  test("once a key's CRL is stale, the other key's does not vouch for its certificates, but does revoke them", async () => {
    let now = Date.now();
    const { old, current, service, judge } = await rollover({ now: () => now });
    await service.fetch();
    now += 2 * DAY;
    expect(await judge([old, 3], [old, 2], [current, 3])).toEqual(['STALE', 'revoked', 'good']);
  });

  test("while a key's CRL has not come, the other key's does not stand in", async () => {
    const { old, current, origin, service, judge } = await rollover();
    origin.set('/new.crl', undefined);
    await expect(service.fetch()).rejects.toEqual(failure('FETCH_FAILED'));
    expect(await judge([current, 2], [old, 3])).toEqual(['NOT_READY', 'good']);
  });

  test("one key's URL may not answer with the other's CRL", async () => {
    const { old, current, origin, service, judge } = await rollover();
    await service.fetch();
    origin.set('/old.crl', current.crl([2], { number: 2 }));
    await expect(service.fetch()).rejects.toEqual(failure('WRONG_SCOPE'));
    expect(await judge([old, 1])).toEqual(['revoked']);
  });
});

test("after a rollover the new key's CRL covers both keys' certificates, and the old one cannot come back", async () => {
  const [old, current] = [newCa(), newCa()];
  const { service, serve } = await startOneCa({ ca: [old, current] });
  const last = old.crl([], { number: 900, thisUpdate: Date.now() - 2 * HOUR });
  await serve(last);
  await serve(current.crl([1], { number: 1 }));
  await expect(serve(last)).rejects.toEqual(failure('CRL_OLDER'));
  expect(await service.verdicts([old.issue('a', { serial: 1 }), old.issue(), current.issue()])).toEqual([
    'revoked',
    'good',
    'good',
  ]);
});

test('two CAs with one CN, and a CA with none, work under names', async () => {
  const cas = {
    east: newCa({ O: 'East', CN: 'Issuing' }),
    west: newCa({ O: 'West', CN: 'Issuing' }),
    twin: newCa({ O: 'West', CN: 'Issuing' }),
    plain: newCa({ O: 'No CN' }),
  };
  const origin = await startOrigin(
    Object.fromEntries(Object.entries(cas).map(([name, ca]) => [`/${name}`, ca.crl(name === 'west' ? [7] : [])])),
  );
  const service = await startService(
    Object.entries(cas).map(([name, ca]) => ({ name, ca, crl_url: origin.url(`/${name}`) })),
  );
  for (const [name, ca] of Object.entries(cas)) {
    await service.fetch(name);
    expect(await service.check(ca.issue('leaf', { serial: 7 }))).toMatchObject({
      ca: name,
      status: name === 'west' ? 'revoked' : 'good',
    });
  }
});

test('names match as RFC 5280 7.1 says, whatever their case, spacing and string type', async () => {
  const { service, publish } = await startOneCa();
  await publish([1], { issuer: encodeName(' test   ca', Tag.PrintableString) });
  expect(await service.isRevoked(1)).toBe(true);
  expect((await service.status()).health.warnings).toEqual([]);
});

describe('other signers', () => {
  test("a separate key may sign in the CA's name, once it is configured", async () => {
    const { ca, entry, service, serve } = await startOneCa();
    const signer = ca.issue('Test CA', { keyUsage: 0b100_0000 });
    await expect(serve(signer.crl([1]))).rejects.toEqual(failure('BAD_SIGNATURE'));
    await service.reconfigure([{ ...entry, signers: signer }]);
    await service.fetch();
    expect(await service.verdicts([ca.issue('a', { serial: 1 }), ca.issue(), signer.issue()])).toEqual([
      'revoked',
      'good',
      'BAD_SIGNATURE',
    ]);
  });

  test("on an indirect CRL only this CA's entries count", async () => {
    const signer = newCa('CRL Service');
    const { ca, service, serve } = await startOneCa({ config: { signers: signer } });
    await expect(serve(signer.crl([1]))).rejects.toEqual(failure('WRONG_ISSUER'));
    const entries = [
      1,
      { serial: 2, issuer: 'Test CA' },
      3,
      { serial: 4, issuer: 'Other CA' },
      5,
      { serial: 6, issuer: 'test ca' },
    ];
    await serve(signer.crl(entries, { scope: { indirect: true } }));
    expect(await service.answers([1, 2, 3, 4, 5, 6])).toEqual([
      'good',
      'revoked',
      'revoked',
      'good',
      'good',
      'revoked',
    ]);
    const points = [{ crlIssuer: 'CRL Service' }];
    expect(await service.verdicts([3, 4].map((serial) => ca.issue('leaf', { serial, points })))).toEqual([
      'revoked',
      'good',
    ]);
  });

  test("the CA's own indirect CRL starts with its own entries", async () => {
    const { service, publish } = await startOneCa();
    await publish([1, { serial: 2, issuer: 'Other CA' }, 3], { scope: { indirect: true } });
    expect(await service.answers([1, 2, 3])).toEqual(['revoked', 'good', 'good']);
    await expect(publish([{ serial: 2, issuer: 'Other CA' }, 1])).rejects.toEqual(
      failure('CRL_UNREADABLE', /not marked indirect/),
    );
  });
});

test('shards are rebuilt when the CA behind a name changes', async () => {
  const [one, two, signer] = [newCa('One'), newCa('Two'), newCa('Signer')];
  const origin = await startOrigin();
  origin.set(
    '/crl',
    signer.crl(
      [
        { serial: 1, issuer: 'One' },
        { serial: 2, issuer: 'Two' },
      ],
      { scope: { indirect: true } },
    ),
  );
  const entry = { name: 'Test CA', signers: signer, crl_url: origin.url('/crl') };
  const service = await startService([{ ...entry, ca: one }]);
  await service.fetch();
  await service.reconfigure([{ ...entry, ca: two }]);
  const { crlStatus } = await service.fetch('Test CA', true);
  expect([await service.answers([1, 2]), crlStatus.revokedCertsCount]).toEqual([['good', 'revoked'], 1]);
});

test("a removed key's entries stop revoking when the import returns", async () => {
  const [old, current] = [newCa(), newCa()];
  const origin = await startOrigin({ '/old': old.crl([7]), '/new': current.crl([]) });
  const [a, b] = [{ url: [origin.url('/old')] }, { url: [origin.url('/new')] }];
  const service = await startService([{ ca: [old, current], crl_source: [a, b] }]);
  await service.fetch();
  const leaf = current.issue('leaf', { serial: 7 });
  expect(await service.verdicts([leaf])).toEqual(['good']);
  await service.reconfigure([{ ca: current, crl_source: [b] }]);
  expect(await service.verdicts([leaf])).toEqual(['good']);
});
