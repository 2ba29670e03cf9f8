import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readConfig } from '../../src/config/load.js';
import { Downloader } from '../../src/fetch/downloader.js';
import { toHex } from '../../src/pki/bytes.js';
import { tempFolder } from '../support/environment.js';
import { newCa } from '../support/pki.js';

const root = newCa('Root');
const [sub, rolled, sibling] = [root.issueCa('Sub'), root.issueCa('Sub'), root.issueCa('Sibling')];
const pem = (...all) => all.map((each) => each.pem).join('');
const hexOf = (all) => all.map(({ der }) => toHex(der));

async function load(file, cn) {
  const config = JSON.stringify({ certificate_authority: [{ cn, cert_path: 'ca.pem', crl_url: 'ca.crl' }] });
  const folder = tempFolder({ 'crld.json': config, 'ca.pem': file });
  const { cas, problems, revision } = await readConfig(folder.root, new Downloader(), Date.now());
  const messages = problems.map(({ severity, message }) => `${severity}: ${message}`);
  return { certificates: hexOf(cas[0].certificates), messages, revision };
}

test.each([
  ['the lowest, first', pem(sub, root), undefined, [sub]],
  ['the lowest, last', pem(root, sub), undefined, [sub]],
  ['the lowest CA, not a leaf', pem(sub.issue(), sub, root), undefined, [sub]],
  ['both keys of a rollover', pem(rolled, root, sub), undefined, [rolled, sub]],
  ['the one that cn names', pem(sub, root), 'Root', [root]],
  ['the one of two side by side that cn names', pem(sub, sibling, root), 'Sibling', [sibling]],
  ['the CA, not a server of its CN', pem(sub.issue({ O: 'Web', CN: 'Sub' }), sub), 'Sub', [sub]],
])('of a chain in cert_path, %s', async (_, file, cn, wanted) => {
  expect(await load(file, cn)).toEqual({
    ...(await load(pem(...wanted), cn)),
    certificates: hexOf(wanted),
    messages: [],
  });
});

test('a chain may be PKCS#7', async () => {
  const { openssl, path } = tempFolder({ 'chain.pem': pem(root, sub) });
  openssl('crl2pkcs7', '-nocrl', '-certfile', 'chain.pem', '-outform', 'DER', '-out', 'chain.p7b');
  expect((await load(readFileSync(path('chain.p7b')))).certificates).toEqual(hexOf([sub]));
});

test.each([
  [pem(sub, sibling, root), undefined, /side by side: "CN=Sub" and "CN=Sibling". Choose one with cn/],
  [pem(sub, root), 'Other', /No certificate in the file has the CN "Other". It holds "CN=Sub" and "CN=Root"/],
  [pem(sub, newCa({ O: 'B', CN: 'Sub' })), 'Sub', /The CN "Sub" fits "CN=Sub" and ".*O=B.*"/],
  [pem(sub, newCa({ O: 'B', CN: 'Sub' })), undefined, /side by side: .*". Put the one/],
  [sub.issue().pem, undefined, /Use the certificate of its issuer, "CN=Sub"/],
  [newCa('Self', { ca: false }).pem, undefined, /have it issued again .* CA:TRUE/],
  [pem(sub, sub.issue('Sub')), undefined, /name it in crl_signer_path/],
])('a file that names no one CA is an error with a way out (%#)', async (file, cn, message) => {
  expect((await load(file, cn)).messages).toEqual([expect.stringMatching(message)]);
});

test.each([
  ['keyCertSign,cRLSign', /^warning: The root "CN=Old" has no basic constraints/],
  ['digitalSignature', /^error: "CN=Old" is not a CA certificate.*issued again/],
])('a root with no basic constraints and the key usage %s', async (usage, message) => {
  const { openssl } = tempFolder({ 'ca.key': root.keyPem, 'req.cnf': '[req]\ndistinguished_name=dn\n[dn]\n' });
  const request = ['req', '-x509', '-config', 'req.cnf', '-key', 'ca.key', '-subj', '/CN=Old'];
  const { messages } = await load(openssl(...request, '-addext', `keyUsage=${usage}`));
  expect(messages).toEqual([expect.stringMatching(message)]);
});
