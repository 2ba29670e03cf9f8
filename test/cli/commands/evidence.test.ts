import { readFileSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DAY } from '../../../src/pki/time.js';
import { crld } from '../../support/cli.js';
import { tempFolder } from '../../support/environment.js';
import { newCa } from '../../support/pki.js';
import { startOneCa } from '../../support/service.js';
import { startTsa } from '../../support/tsa.js';

const daysAgo = (days) => new Date(Math.floor(Date.now() / 1000) * 1000 - days * DAY);
const [WHILE_GOOD, ONCE_REVOKED] = [daysAgo(9), daysAgo(5)];

async function archived() {
  const [tsa, root] = [await startTsa(), newCa('Root')];
  const { ca, service, publish } = await startOneCa({
    ca: root.issueCa('Test CA'),
    config: { archive_retention: '10y', tsa_url: tsa.url },
  });
  const leaf = ca.issue('leaf', { notAfter: daysAgo(2) });
  await publish([], { thisUpdate: daysAgo(10), nextUpdate: daysAgo(6) });
  await publish([{ serial: leaf.serial, reason: 'keyCompromise', revokedAt: daysAgo(7) }], { thisUpdate: daysAgo(6) });
  await publish([]);
  await service.engine.archiver.settled();
  const folder = tempFolder({
    'leaf.pem': leaf.pem,
    'root.pem': root.pem,
    'tsa-root.pem': tsa.root.pem,
    'other.pem': newCa('Root').pem,
  });
  const run = (...args) => crld(args, { cwd: folder.root, env: { CRLD_SERVER: service.grpcUrl } });
  const exportAt = (at, out) => run('evidence', 'export', 'leaf.pem', '--at', at.toISOString(), '--out', out);
  const verify = (out, anchor = 'root.pem', tsaAnchor = 'tsa-root.pem') =>
    run('evidence', 'verify', out, '--anchor', anchor, '--tsa-anchor', tsaAnchor);
  return { ca, service, folder, run, exportAt, verify };
}

test('check --at answers from the archive, and evidence verifies offline and with plain OpenSSL', async () => {
  const { service, folder, run, exportAt, verify } = await archived();
  const checks = await Promise.all(
    [daysAgo(11), WHILE_GOOD, ONCE_REVOKED].map((at) => run('check', 'leaf.pem', '--at', at.toISOString())),
  );
  expect(checks.map(({ code }) => code)).toEqual([3, 0, 1]);
  expect(await exportAt(daysAgo(11), 'none')).toMatchObject({
    code: 3,
    stdout: expect.stringContaining('nothing was written'),
  });
  expect(await exportAt(WHILE_GOOD, 'good')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('certificate.pem, ca.pem, 1.crl, 1.tsr, evidence.json'),
  });
  expect(await exportAt(ONCE_REVOKED, 'good')).toMatchObject({ code: 2, stderr: expect.stringContaining('not empty') });
  expect((await exportAt(ONCE_REVOKED, 'revoked')).code).toBe(0);
  await service.stop();

  expect(await verify('good')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/CN=leaf +good +from CRL[\s\S]*1\.crl was time-stamped at .* by CN=Test TSA\nvalid/),
  });
  expect(await verify('revoked')).toMatchObject({ code: 1, stdout: expect.stringContaining('[REVOKED]') });

  // The commands of docs/archive.md.
  const withOpenssl = (out, at) => [
    folder.openssl('ts', '-verify', '-data', `${out}/1.crl`, '-in', `${out}/1.tsr`, '-CAfile', 'tsa-root.pem'),
    folder.openssl(
      ...`verify -attime ${at / 1000} -CAfile root.pem -untrusted ${out}/ca.pem -crl_check -CRLfile ${out}/1.crl ${out}/certificate.pem`.split(
        ' ',
      ),
    ),
  ];
  expect(withOpenssl('good', WHILE_GOOD)).toEqual(['Verification: OK\n', 'good/certificate.pem: OK\n']);
  expect(() => withOpenssl('revoked', ONCE_REVOKED)).toThrow(/certificate revoked/);
});

test("evidence is judged by the user's anchors, and any change to it is noticed", async () => {
  const { ca, folder, exportAt, verify } = await archived();
  await exportAt(WHILE_GOOD, 'proof');
  const outcome = async (...anchors) => {
    const { code, stdout, stderr } = await verify('proof', ...anchors);
    return `${code} ${/\[(\w+)\]/.exec(stdout + stderr)?.[1]}`;
  };
  expect([await outcome('other.pem'), await outcome('root.pem', 'other.pem')]).toEqual([
    '1 UNKNOWN_ISSUER',
    '1 UNKNOWN_ISSUER',
  ]);

  const manifest = JSON.parse(readFileSync(folder.path('proof/evidence.json'), 'utf8'));
  const withManifest = (changes) => {
    folder.write('proof/evidence.json', JSON.stringify({ ...manifest, ...changes }));
    return outcome();
  };
  expect(await withManifest({ at: ONCE_REVOKED })).toBe('3 STALE');
  expect(await withManifest({ crls: [{ file: '1.crl' }] })).toBe('3 NOT_ARCHIVED');
  expect(await withManifest({ crls: [] })).toBe('3 NO_REVOCATION_DATA');
  expect(await withManifest({ crls: [{ file: '../root.pem' }] })).toBe('2 MALFORMED');
  folder.write('proof/1.crl', ca.crl([], { thisUpdate: daysAgo(10) }));
  expect(await withManifest({})).toBe('1 DIGEST_MISMATCH');
  rmSync(folder.path('proof/1.tsr'));
  expect(await outcome()).toBe('2 FILE_ERROR');
});

test('a folder cannot pass by what it leaves out, or by a CRL that is passed over', async () => {
  const root = newCa('Root');
  const ca = root.issueCa('CA');
  const leaf = ca.issue();
  const folder = tempFolder({ 'root.pem': root.pem, 'certificate.pem': leaf.pem, 'ca.pem': ca.pem });
  const verify = (crls, flags = [], at = new Date()) => {
    for (const [index, crl] of crls.entries()) folder.write(`${index}.crl`, crl);
    folder.write('evidence.json', JSON.stringify({ at, crls: crls.map((_, index) => ({ file: `${index}.crl` })) }));
    return crld(['evidence', 'verify', '.', '--anchor', 'root.pem', ...flags], { cwd: folder.root });
  };
  const saying = (code, text) => ({ code, stdout: expect.stringContaining(text) });

  for (const flags of [['--retroactive'], ['--revocation', 'hard-fail']])
    expect(await verify([], flags)).toMatchObject(saying(3, '[NO_REVOCATION_DATA]'));
  expect(await verify([ca.crl(), root.crl([ca.serial], { hash: 'sha1' })])).toMatchObject(saying(3, '[UNUSABLE_CRL]'));
  expect(await verify([ca.crl()], [], daysAgo(-0.5))).toMatchObject(saying(3, 'in the future'));
  expect(await verify([ca.crl([], { freshest: ['http://127.0.0.1/delta'] })])).toMatchObject(
    saying(0, '0.crl names a delta CRL'),
  );
});

test('verify-signature checks what `openssl cms` signs, attached or detached', async () => {
  const root = newCa('Root');
  const signer = root.issue('Signer');
  const files = {
    'root.pem': root.pem,
    'signer.pem': signer.pem,
    'signer.key': signer.keyPem,
    report: 'Pay 10.',
    altered: 'Pay 99.',
  };
  const folder = tempFolder({ ...files, 'good.crl': root.crl(), 'revoked.crl': root.crl([signer.serial]) });
  const sign = (out, ...args) =>
    folder.openssl(
      ...'cms -sign -binary -in report -signer signer.pem -inkey signer.key -outform DER -out'.split(' '),
      out,
      ...args,
    );
  sign('detached.p7s');
  sign('attached.p7m', '-nodetach');
  const verify = (...args) => crld(['verify-signature', ...args, '--anchor', 'root.pem'], { cwd: folder.root });

  expect(await verify('attached.p7m', '--crl', 'good.crl', '--out', 'content')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Signed by CN=Signer, judged at .*\nvalid/),
  });
  expect(readFileSync(folder.path('content'), 'utf8')).toBe('Pay 10.');
  expect(JSON.parse((await verify('detached.p7s', '--data', 'report', '--json')).stdout)).toMatchObject({
    valid: true,
    signer: { subject: 'CN=Signer' },
  });
  expect(await verify('detached.p7s', '--data', 'altered')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('DIGEST_MISMATCH'),
  });
  expect(await verify('attached.p7m', '--crl', 'revoked.crl')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('[REVOKED]'),
  });
  expect((await verify('root.pem')).code).toBe(2);
});
