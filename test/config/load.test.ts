import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { withCa } from '../../src/config/edit.js';
import { readConfig } from '../../src/config/load.js';
import { Downloader } from '../../src/fetch/downloader.js';
import { DAY } from '../../src/pki/time.js';
import { tempFolder } from '../support/environment.js';
import { startOrigin } from '../support/origin.js';
import { newCa } from '../support/pki.js';
import { failure } from '../support/service.js';

const fleet = newCa('Flotte Süd');
const FILES = {
  'certs/fleet.pem': fleet.pem,
  'certs/other.der': newCa('Other').der,
  'certs/expired.pem': newCa('Expired', { notAfter: Date.now() - DAY }).pem,
  'certs/leaf.pem': fleet.issue('leaf').pem,
  'certs/no-cn.pem': newCa({ O: 'Example' }).pem,
  'certs/fleet.key': fleet.keyPem,
};

const load = (content, name = 'crld.yaml', files = {}) =>
  readConfig(tempFolder({ ...FILES, ...files, [name]: content }).root, new Downloader(), Date.now());
const problemsOf = async (...config) =>
  (await load(...config)).problems.map(({ line, severity, message }) => `${line} ${severity}: ${message}`);

const YAML = `# Süd
certificate_authority:
  - cn: Flotte Süd
    unique_id: 0
    cert_path: certs/fleet.pem
    crl_url: https://pki.example.com/fleet.crl
    use_oauth: true
    known_domains:
      - domain: [a.example.com, b.example.com]
        machine_token_lifetime: 3600
`;
const LUCI = `# A comment { with a brace
certificate_authority {
  cn: "Flotte " 'S\\303\\274d'
  unique_id: 0
  cert_path: "certs/fleet.pem"
  crl_url: "https://pki.example.com/fleet.crl"  # and one here
  use_oauth: true

  known_domains: <
    domain: "a.example.com"; domain: ["b.example.com"],
    machine_token_lifetime: 3600
  >
}
`;
const JSON_TEXT = JSON.stringify({
  certificateAuthority: [
    {
      cn: 'Flotte Süd',
      uniqueId: '0',
      certPath: 'certs/fleet.pem',
      crlUrl: 'https://pki.example.com/fleet.crl',
      useOauth: true,
      knownDomains: [{ domain: ['a.example.com', 'b.example.com'], machineTokenLifetime: 3600 }],
    },
  ],
});

test.each([
  ["LUCI's tokenserver.cfg", LUCI, 'tokenserver.cfg'],
  ['JSON', JSON_TEXT, 'crld.json'],
  ['CRLF and a byte-order mark', `\ufeff${YAML.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${YAML}`, 'utf16le')],
  ['CR alone', YAML.replaceAll('\n', '\r')],
  ['decomposed accents', YAML.normalize('NFD')],
  ['a no-break space in cn', YAML.replace('Flotte Süd', 'Flotte\u00a0Süd')],
  ['JSON indented with tabs', JSON.stringify(JSON.parse(JSON_TEXT), null, '\t'), 'crld.json'],
  ['UTF-32', Buffer.from(Uint32Array.from(`\ufeff${YAML}`, (character) => character.codePointAt(0)).buffer)],
  ["LUCI's format in UTF-16", Buffer.from(`\ufeff${LUCI}`, 'utf16le'), 'tokenserver.cfg'],
])('%s is the same config, with the same revision', async (_, content, name) => {
  const [expected, { cas, revision, problems }] = [await load(YAML), await load(content, name)];
  expect(expected.cas[0]).toMatchObject({
    name: 'Flotte Süd',
    config: { uniqueId: 0, useOauth: true, knownDomains: [{ machineTokenLifetime: 3600 }] },
  });
  expect([cas[0].config, revision, problems]).toEqual([expected.cas[0].config, expected.revision, []]);
});

test('the revision follows the files that the config names', async () => {
  const renewed = await load(YAML, 'crld.yaml', { 'certs/fleet.pem': newCa('Flotte Süd').pem });
  expect(renewed.revision).not.toBe((await load(YAML)).revision);
});

test('every problem is reported at once, with its line', async () => {
  expect(
    await problemsOf(`certificate_authority:
  - cn: Wrong
    cert_path: certs/fleet.pem
    unique_id: 1
    crl_uri: http://pki.example.com/a.crl
  - cert_path: certs/other.der
    unique_id: 1
    crl_url: ftp://user:hunter2@pki.example.com/b.crl
    stale_grace: 12
    on_stale: maybe
  - cert_path: certs/other.der
    crl_url: b.crl
  - cert_path: certs/leaf.pem
    crl_url: c.crl
  - cert_path: certs/expired.pem
    crl_url: d.crl
`),
  ).toEqual(
    [
      /^2 error: cn is "Wrong", but the certificate has the CN "Flotte Süd"/,
      /^2 warning: This CA has no CRL source/,
      /^5 error: Unknown field "crl_uri". Did you mean crl_url\?/,
      /^7 error: unique_id 1 is already that of "Wrong"/,
      /^8 error: crl_url: ftp:\/\/pki.example.com\/b.crl has the unsupported scheme/,
      /^9 error: stale_grace: "12" is not a duration/,
      /^10 error: on_stale must be DENY or ALLOW/,
      /^11 error: Duplicate CA "Other"/,
      /^13 error: "CN=leaf" is not a CA certificate/,
      /^15 warning: The certificate "CN=Expired" expired/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test("so is each unknown field in LUCI's format", async () => {
  const config =
    'certificate_authority {\n  cert_path: "certs/fleet.pem"\n  colour: "red"\n  crl_url: "a.crl"\n  known_domains { size { a: 1 } }\n}';
  expect(await problemsOf(config, 'tokenserver.cfg')).toEqual([
    '3 error: Unknown field "colour".',
    '5 error: Unknown field "size".',
  ]);
});

describe('one defect, one message', () => {
  const base = { cert_path: 'certs/fleet.pem', crl_url: 'a.crl' };
  test.each([
    [{ cert_path: 'certs/missing.pem' }, /cert_path: .*missing\.pem: no such file/],
    [{ cert_path: 'certs/fleet.key' }, /a private key, not a certificate/],
    [{ cert_path: 'certs/no-cn.pem' }, /has no CN. Give the CA a name/],
    [{ cert_path: undefined, name: 'x' }, /cert_path is missing/],
    [{ name: '__x__' }, /A name has/],
    ...[' Fleet', 'Fleet\u00a0CA', 'Su\u0308d'].map((name) => [{ name }, /warning: The name .* Set a plain name/]),
    [{ crl_url: 'pki.example.com/ca.crl' }, /warning: .* is taken for a file/],
    [{ crl_url: 'ldap:///CN=x' }, /no host/],
    [{ crl_url: ['a.crl', 'b.crl'], crl_source: { url: 'c.crl' } }, /crl_url must be a single piece of text/],
    [{ crl_url: null, crl_source: { url: 'c.crl' } }, /crl_url has no value/],
    [{ crl_url: '', crl_source: { url: 'c.crl' } }, /crl_url has no value/],
    [{ crl_source: [{ url: 'b.crl', list_url: 'list.json' }] }, /either url or list_url/],
    [{ crl_source: [{ url: './a.crl' }] }, /already a source/],
    [
      { crl_source: Array.from({ length: 1024 }, (_, index) => ({ url: `${index}.crl` })) },
      /1025 sources, over the limit of 1024/,
    ],
    [{ unique_id: -1 }, /whole number/],
    [{ unique_id: '9007199254740993' }, /whole number/],
    [{ max_crl_age: '0s' }, /more than zero/],
    [{ max_crl_size: '3GiB' }, /under 2GiB/],
    [{ allowed_hosts: ['http://a.example.com'] }, /no scheme/],
    [{ tsa_url: 'http://tsa.example.com' }, /needs archive_retention/],
  ])('case %#', async (fields, message) => {
    expect(await problemsOf(JSON.stringify({ certificate_authority: [{ ...base, ...fields }] }))).toEqual([
      expect.stringMatching(message),
    ]);
  });

  test.each([
    ['', /^1 error: The config is empty/],
    ['certificate_authority:\n', /^1 error: certificate_authority has no value/],
    ['certificate_authority:\n\t- cn: x', /^2 error: Tabs/],
    ['certificate_authority: &a [*a]', /nests too deeply/],
    [
      'certificate_authority {\n  use_oauth: true\n  "http://user:hunter2@a"',
      /^3 error: Expected a field name or "}", but found a string/,
    ],
    [fleet.pem, /a certificate, a CRL or a key, not a config/],
    [Buffer.from(YAML, 'latin1'), /^3 error: .*Save the config as UTF-8/],
  ])('text %#', async (content, message) => {
    expect((await problemsOf(content))[0]).toMatch(message);
  });
});

test.each([
  [YAML.replace('    unique_id', '\tunique_id'), /^4 error: Tabs cannot indent YAML/],
  [YAML.replace('    crl_url', '    \tcrl_url'), /^6 error: Tabs cannot indent YAML/],
  [YAML.replace('cert_path: ', 'cert_path:\u00a0'), /^5 error: .*no-break.*U\+00A0/],
  [YAML.replace('use_oauth', '\u200buse_oauth'), /^7 error: .*invisible character \(U\+200B/],
  [YAML.replace('unique_id: ', 'unique_id:'), /^4 error: YAML needs a space after the colon/],
  [YAML.replace(/https\S+/, '“$&”'), /^6 warning: .*curly quotes/],
  [`\`\`\`yaml\n${YAML}`, /^1 error: .*Markdown code fence/],
  [`// ours\n${JSON_TEXT}`, /^1 error: A comment starts with #/],
  [LUCI.replace('"certs/fleet.pem"', '“certs/fleet.pem”'), /^5 error: .*curly quotes/],
  ['{\n\t"certificate_authority": [\n}', /^3 error: (?!Tabs)/],
])('a typing slip is named, on its own line (%#)', async (content, message) => {
  expect((await problemsOf(content))[0]).toMatch(message);
});

test('oauth_scopes needs no use_oauth', async () => {
  expect(await problemsOf(YAML.replace('use_oauth: true', 'oauth_scopes: [scope]'))).toEqual([]);
});

test('a name that looks like a number stays as written, and anchors can share settings', async () => {
  const { cas, problems } = await load(`certificate_authority:
  - &first {name: 007, cert_path: certs/fleet.pem, crl_url: a.crl, stale_grace: 1h30m}
  - {<<: *first, name: 1.10, cert_path: certs/other.der}`);
  expect([problems, ...cas.map(({ name, config }) => [name, config.staleGrace])]).toEqual([
    [],
    ['007', '1h30m'],
    ['1.10', '1h30m'],
  ]);
});

test('a config that is not there, or not over https, is refused', async () => {
  const read = async (location) => readConfig(location, new Downloader(), 0);
  await expect(read(tempFolder().root)).rejects.toEqual(failure('FILE_ERROR', /no crld\.yaml.*crld add/));
  await expect(read('http://127.0.0.1:1/crld.yaml')).rejects.toEqual(failure('INVALID_ARGUMENT', /https/));
});

test.each([
  ['crld.yaml', YAML, '# Süd'],
  ['crld.yaml', 'certificate_authority: []\n', '\n  - name:'],
  ['crld.json', JSON_TEXT, '"certPath"'],
  ['tokenserver.cfg', LUCI, '# and one here'],
])('a CA can be added to %s in its own syntax (%#)', async (name, content, kept) => {
  const odd = 'x": {y} #\\';
  const text = withCa(Buffer.from(content), pathToFileURL(name).href, {
    name: odd,
    certPath: 'certs/other.der',
    crls: ['a.crl', 'b.crl'],
  });
  const { cas, problems } = await load(text, name);
  expect([problems, cas.at(-1).name, cas.at(-1).config.crlSource.map(({ url }) => url)]).toEqual([
    [],
    odd,
    [['a.crl'], ['b.crl']],
  ]);
  expect(text).toContain(kept);
});

test('a host that is down for a certificate makes the config unreachable, not invalid', async () => {
  const origin = await startOrigin();
  await expect(load(`certificate_authority: [{name: A, cert_path: "${origin.url('/ca.pem')}"}]`)).rejects.toEqual(
    failure('FETCH_FAILED'),
  );
});
