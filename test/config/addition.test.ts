import { expect, test } from 'vitest';
import { planAddition } from '../../src/config/addition.js';
import { declaredSources } from '../../src/config/settings.js';
import { readCertificates } from '../../src/pki/files/read.js';
import { newCa } from '../support/pki.js';

const [ca, twin, other] = [newCa('A'), newCa('A'), newCa('B')];
const FILES = {
  'a.pem': ca.pem,
  'twin.pem': twin.pem,
  'b.pem': other.pem,
  'chain.pem': ca.pem + ca.issueCa({ O: 'Sub', CN: 'A' }).pem,
};

function plan(name, text, { certPath = 'a.pem', crls = ['new.crl'], ...rest } = {}) {
  const read = async (url) => Buffer.from(FILES[url.split('/').at(-1)]);
  const request = { certificates: readCertificates(FILES[certPath]), certPath, crls, ...rest };
  return planAddition(request, { url: `file:///etc/${name}`, bytes: text && Buffer.from(text), read }, Date.now());
}

test.each([
  [
    'crld.yaml',
    '# top\ncertificate_authority:\n  - name: 007 # ours\n    cert_path: a.pem\n  # theirs\n  - cert_path: b.pem\n',
    '# top\ncertificate_authority:\n  - name: 007 # ours\n    cert_path: a.pem\n    crl_url: new.crl\n  # theirs\n  - cert_path: b.pem\n',
  ],
  [
    'crld.yaml',
    'certificate_authority:\r\n  - cert_path: a.pem\r\n    crl_url: old.crl # one\r\n',
    'certificate_authority:\r\n  - cert_path: a.pem\r\n    crl_url: old.crl # one\r\n    crl_source:\r\n      - url: new.crl\r\n',
  ],
  [
    'crld.json',
    '{"certificateAuthority":{"certPath":"a.pem","uniqueId":1,"crlSource":{"url":"old.crl"}}}',
    `${JSON.stringify({ certificateAuthority: { certPath: 'a.pem', uniqueId: 1, crlSource: [{ url: 'old.crl' }, { url: 'new.crl' }] } }, null, 2)}\n`,
  ],
  [
    'tokenserver.cfg',
    'certificate_authority { cert_path: "b.pem" }\ncertificate_authority {\n  cert_path: "a.pem" # }\n}\n',
    'certificate_authority { cert_path: "b.pem" }\ncertificate_authority {\n  cert_path: "a.pem" # }\n  crl_url: "new.crl"\n}\n',
  ],
  [
    'tokenserver.cfg',
    'certificate_authority < cert_path: "a.pem" crl_url: "old.crl" >',
    'certificate_authority < cert_path: "a.pem" crl_url: "old.crl" crl_source { url: "new.crl" } >',
  ],
])('a CRL is attached in %s, and only once (%#)', async (name, before, after) => {
  expect(await plan(name, before)).toMatchObject({ change: 'attached', text: after });
  expect(await plan(name, after, { crls: ['./new.crl'] })).toMatchObject({ change: 'unchanged', text: undefined });
});

test('two CAs of one CN are kept apart', async () => {
  const { text } = await plan('crld.yaml', undefined);
  await expect(plan('crld.yaml', text, { certPath: 'twin.pem' })).rejects.toThrow(/with another key.*--name.*a\.pem/);
  const both = await plan('crld.yaml', text, { certPath: 'twin.pem', name: 'null', crls: [] });
  const { ca: attached } = await plan('crld.yaml', both.text, { certPath: 'twin.pem', crls: ['twin.crl'] });
  expect([attached.name, declaredSources(attached.config)]).toEqual([
    'null',
    [{ kind: 'CRL', locations: ['twin.crl'] }],
  ]);
});

test('the lowest CA of a chain is added, even if its root has the same CN', async () => {
  const { ca: added } = await plan('crld.yaml', '# none yet\n', { certPath: 'chain.pem' });
  expect([added.name, added.certificates.map(({ subject }) => `${subject}`)]).toEqual([
    'A',
    [expect.stringMatching('O=Sub')],
  ]);
});

test.each([
  'certificate_authority:\n  - &a {cert_path: a.pem}\n  - {<<: *a, cert_path: b.pem}\n',
  'certificate_authority:\n  - &b {cert_path: b.pem, crl_source: [{url: old.crl}]}\n  - {<<: *b, cert_path: a.pem}\n',
])('an edit that an anchor would carry further is refused (%#)', async (text) => {
  await expect(plan('crld.yaml', text)).rejects.toThrow(/Edit the file by hand/);
});
