import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { HOUR } from '../../src/pki/time.js';
import { crld } from '../support/cli.js';
import { tempFolder } from '../support/environment.js';
import { startOrigin } from '../support/origin.js';
import { newCa } from '../support/pki.js';

const root = newCa('Root');
const ca = root.issueCa('Fleet');

function inFolder() {
  const folder = tempFolder({
    'ca.pem': root.pem + ca.pem,
    'root.crl': root.crl(),
    'twin.crl': newCa('Fleet').crl(),
    'expired.crl': ca.crl([7], { thisUpdate: Date.now() - 3 * HOUR, nextUpdate: Date.now() - HOUR }),
  });
  const add = (...args) => crld(['add', 'ca.pem', ...args], { cwd: folder.root });
  const config = () =>
    existsSync(folder.path('crld.yaml')) ? readFileSync(folder.path('crld.yaml'), 'utf8') : undefined;
  return { add, config };
}

test('add tries the CRL, reports it, and attaches it to a CA that is there', async () => {
  const { add, config } = inFolder();
  const url = (await startOrigin({ '/ca.crl': ca.crl([7, 9], { number: 5 }) })).url('/ca.crl');
  expect((await add()).stdout).toMatch(/^Added "Fleet"/);
  expect(await add('--crl', url)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Attached .*\n.*ca\.crl: CRL 5, 2 entries, expires .* \(in 24h\)\n$/),
    stderr: '',
  });
  expect(JSON.parse((await add('--crl', url, '--json')).stdout)).toMatchObject({
    name: 'Fleet',
    change: 'unchanged',
    sources: [{ source: url, crls: [{ number: '5', entries: 2 }] }],
  });
  expect(config()).toBe(`certificate_authority:\n  - cn: Fleet\n    cert_path: ca.pem\n    crl_url: ${url}\n`);
});

test.each([
  ['missing.crl', 2, /no such file/],
  ['ca.pem', 2, /a certificate, not a CRL/],
  ['root.crl', 1, /issued by "CN=Root"/],
  ['twin.crl', 1, /BAD_SIGNATURE|WRONG_ISSUER/],
])('%s is refused, and no config is written', async (file, code, message) => {
  const { add, config } = inFolder();
  expect([await add('--crl', file), config()]).toMatchObject([
    { code, stderr: expect.stringMatching(message) },
    undefined,
  ]);
});

test('a 404 is an error unless the try is skipped, and an origin that is down is a warning', async () => {
  const { add, config } = inFolder();
  const origin = await startOrigin();
  expect(await add('--crl', origin.url('/1.crl'))).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/404.*--no-fetch/),
  });
  expect([(await add('--crl', origin.url('/1.crl'), '--no-fetch')).code, origin.requests.length]).toEqual([0, 1]);
  origin.stop();
  expect(await add('--crl', origin.url('/2.crl'))).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/connection refused.*\nwarning: The CRL was NOT checked/),
  });
  expect(config()).toMatch(/1\.crl[\s\S]*2\.crl/);
});

test('an expired CRL is added with a warning, and --cn picks another CA of the chain', async () => {
  const { add } = inFolder();
  expect(await add('--crl', 'expired.crl')).toMatchObject({ code: 0, stderr: expect.stringMatching(/has expired/) });
  expect((await add('--cn', 'Root', '--crl', 'root.crl')).stdout).toMatch(/^Added "Root"/);
});
