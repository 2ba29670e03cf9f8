import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { publicVersionOf } from '../../src/checker/public-version.js';
import { ReplicationDefinition } from '../../src/gen/crld/v1/replication.js';
import { CertificateAuthorityConfig } from '../../src/gen/tokenserver/admin/config.js';
import { startTlsOrigin } from '../fetch/support.js';
import { crld, serve } from '../support/cli.js';
import { tempFolder } from '../support/environment.js';
import { startOrigin } from '../support/origin.js';
import { newCa } from '../support/pki.js';
import { startService } from '../support/service.js';

const SECRET = 'hunter2';
const QUERY = `?hmac=${SECRET}&${SECRET}`;

test('a planted secret is in nothing that a reader, an admin or a log sees', async () => {
  const ca = newCa();
  const origin = await startOrigin();
  const secretUrl = (path, content) => {
    origin.set(path + QUERY, content);
    return `${origin.url(path).replace('//', `//me:${SECRET}@`)}${QUERY}#${SECRET}`;
  };
  const redirect = (_request, response) => response.writeHead(302, { location: secretUrl('/gone') }).end();
  const entry = {
    ca,
    cert_path: secretUrl('/ca.pem', ca.pem),
    crl_signer_path: secretUrl('/signer.pem', ca.pem),
    tls_root_path: secretUrl('/root.pem', ca.pem),
    archive_retention: '30d',
    tsa_url: secretUrl('/tsa'),
    crl_url: secretUrl('/ca.crl', ca.crl([7])),
    crl_source: [
      { list_url: secretUrl('/list', JSON.stringify([secretUrl('/1.crl', 'no CRL'), secretUrl('/2.crl')])) },
      { url: [secretUrl('/moved', redirect), `ldap://127.0.0.1:${origin.port}/cn=a?crl?base??!x-bindpw=${SECRET}`] },
      { url: `./missing.crl${QUERY}` },
    ],
  };
  const service = await startService([entry]);
  const messageOf = (error) => error.message;
  const seen = [await service.fetch().catch(messageOf)];
  await expect.poll(async () => (await service.status()).health.archive.lastError).toBeDefined();
  for (const path of [
    '/',
    '/metrics',
    '/readyz',
    '/v1/cas/Test%20CA',
    '/v1/cas/Test%20CA/serials/8',
    '/v1/cas/Test%20CA/crls.pem',
  ])
    seen.push(await (await service.http(path)).text());
  seen.push(
    await service.check(ca.issue()),
    await service.client.call(ReplicationDefinition, 'getVersion', { ca: 'Test CA', knownChangedAt: 0 }),
    await crld(['status', 'Test CA', '--server', service.grpcUrl]),
    await crld(['status', '--json', '--server', service.grpcUrl]),
  );
  for (const cert_path of [
    secretUrl('/none.pem'),
    secretUrl('/text.pem', 'text'),
    `http://me:${SECRET}@:port/${QUERY}`,
  ])
    seen.push(await service.reconfigure([{ ...entry, cert_path }]).catch(messageOf));
  seen.push(await crld(['validate-config'], { cwd: service.folder.root }), service.logs);

  const everything = JSON.stringify(seen);
  for (const path of ['/ca.pem', '/tsa', '/1.crl', '/none.pem'])
    expect(everything).toContain(`${origin.url(path)}?hmac=***`);
  expect(everything.match(new RegExp(`.{0,80}${SECRET}`, 'g'))).toBeNull();
});

test("the config's own URL, and locations relative to it, are masked", async () => {
  const ca = newCa();
  const files = {
    [`/crld.yaml${QUERY}`]: stringify({ certificate_authority: { cert_path: `ca.pem${QUERY}` } }),
    [`/ca.pem${QUERY}`]: ca.pem,
  };
  const { root, port } = await startTlsOrigin('localhost', (request, response) => response.end(files[request.url]));
  const folder = tempFolder();
  const config = `https://me:${SECRET}@localhost:${port}/crld.yaml${QUERY}`;
  const server = await serve(folder, ['--config', config], { NODE_EXTRA_CA_CERTS: folder.write('root.pem', root) });
  const everything = JSON.stringify([
    await server.run('status', '--json'),
    await server.run('validate-config', config),
    server.output,
  ]);
  expect(everything).toContain('crld.yaml?hmac=***');
  expect(everything).toContain('ca.pem?hmac=***');
  expect(everything).not.toContain(SECRET);
});

test('a config field that does not exist yet is masked, and names are kept', () => {
  const known = CertificateAuthorityConfig.create({ cn: 'Who? CA', uniqueId: 1, staleGrace: '1h' });
  const config = { ...known, later: [{ url: `https://a.test/${QUERY}` }] };
  expect(publicVersionOf({ ca: { config, crlSigners: [] }, crl: { sources: [] } }).config).toEqual({
    ...known,
    later: [{ url: 'https://a.test/?hmac=***&***' }],
  });
});
