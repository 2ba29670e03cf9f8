import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { createFileRegistry, fromBinary } from '@bufbuild/protobuf';
import { FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt';
import { credentials, loadPackageDefinition, Metadata, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { protoPath as healthProto } from 'grpc-health-check';
import { expect, onTestFinished, test } from 'vitest';
import { ReplicationDefinition } from '../../../src/gen/crld/v1/replication.js';
import { RevocationDefinition } from '../../../src/gen/crld/v1/revocation.js';
import { DAY, HOUR } from '../../../src/pki/time.js';
import { tempFolder } from '../../support/environment.js';
import { forge, REVOKED_AT } from '../../support/pki.js';
import { ADMIN_TOKEN, failure, startOneCa, startService } from '../../support/service.js';

/** What a client built for LUCI knows, written out apart from proto/ so that a change to a number there fails here. */
const LUCI_PROTO = `syntax = "proto3"; package tokenserver.admin;
message Empty {} message Timestamp { int64 seconds = 1; }
message Imported { string revision = 1; } message Name { string cn = 1; bool force = 2; } message Names { repeated string cn = 1; }
message CRLStatus { Timestamp update = 1; Timestamp fetch = 2; string etag = 3; int64 count = 4; } message Fetched { CRLStatus crl = 1; }
message Domain { repeated string domain = 1; int64 lifetime = 5; }
message Config { string cn = 1; string path = 2; string url = 3; bool oauth = 4; repeated Domain domains = 5; int64 id = 6; repeated string scopes = 7; }
message Status { Config config = 1; string cert = 2; bool removed = 3; bool ready = 4; string added = 5; string updated = 6; string gone = 7; CRLStatus crl = 8; }
message Serial { string ca = 1; string sn = 2; } message Revoked { bool revoked = 1; }
message Pem { string pem = 1; } message Validity { bool valid = 1; string reason = 2; }
service Admin { rpc ImportCAConfigs(Empty) returns (Imported); }
service CertificateAuthorities {
  rpc FetchCRL(Name) returns (Fetched); rpc ListCAs(Empty) returns (Names); rpc GetCAStatus(Name) returns (Status);
  rpc IsRevokedCert(Serial) returns (Revoked); rpc CheckCertificate(Pem) returns (Validity);
}`;

function clientOf(service, protoFile, name) {
  const definitions = loadPackageDefinition(loadSync(protoFile, { longs: Number }));
  const client = new (name.split('.').reduce((scope, part) => scope[part], definitions))(
    new URL(service.grpcUrl).host,
    credentials.createInsecure(),
  );
  onTestFinished(() => client.close());
  return client;
}

function luciCaller(service) {
  const file = tempFolder().write('luci.proto', LUCI_PROTO);
  const clients = ['Admin', 'CertificateAuthorities'].map((name) =>
    clientOf(service, file, `tokenserver.admin.${name}`),
  );
  const metadata = Metadata.fromHttp2Headers({ authorization: `Bearer ${ADMIN_TOKEN}` });
  return (method, request = {}) => {
    const client = clients.find((candidate) => method in candidate);
    return promisify(client[method]).call(client, request, metadata);
  };
}

test("a client that knows only LUCI's names and numbers can use all six RPCs", async () => {
  const known_domains = [{ domain: 'example.com', machine_token_lifetime: 60 }];
  const { ca, origin, service } = await startOneCa({ config: { cn: 'Test CA', unique_id: 7, known_domains } });
  const call = luciCaller(service);
  const leaf = ca.issue();
  origin.set('/ca.crl', ca.crl([leaf.serial], { thisUpdate: 1.7e12 }));

  const { revision } = await call('ImportCAConfigs');
  const { crl } = await call('FetchCRL', { cn: 'Test CA', force: true });
  expect(crl).toEqual({
    update: { seconds: 1.7e9 },
    fetch: { seconds: expect.any(Number) },
    etag: expect.any(String),
    count: 1,
  });
  expect(await call('ListCAs')).toEqual({ cn: ['Test CA'] });
  const config = {
    cn: 'Test CA',
    path: 'ca-0.pem',
    url: origin.url('/ca.crl'),
    id: 7,
    domains: [{ domain: ['example.com'], lifetime: 60 }],
  };
  expect(await call('GetCAStatus', { cn: 'Test CA' })).toEqual({
    config,
    cert: ca.pem,
    ready: true,
    added: revision,
    updated: revision,
    crl,
  });
  expect(await call('GetCAStatus', { cn: '' })).toEqual({});
  expect(await call('IsRevokedCert', { ca: 'Test CA', sn: String(leaf.serial) })).toEqual({ revoked: true });
  expect(await call('CheckCertificate', { pem: ca.issue().pem })).toEqual({ valid: true });
  expect(await call('CheckCertificate', { pem: leaf.pem })).toEqual({
    reason: expect.stringContaining('revoked at 2024-03-04'),
  });
});

test('each failure has its gRPC status code', async () => {
  const { ca, origin, service, publish } = await startOneCa();
  const call = luciCaller(service);
  const codeOf = (...request) =>
    call(...request).then(
      () => 'OK',
      ({ code }) => status[code],
    );
  const [fetchIt, askSerial] = [
    () => codeOf('FetchCRL', { cn: 'Test CA' }),
    (sn, name = 'Test CA') => codeOf('IsRevokedCert', { ca: name, sn }),
  ];

  expect([await askSerial('1', 'Other'), await askSerial('1', '__x__'), await codeOf('FetchCRL', { cn: '' })]).toEqual(
    Array(3).fill('NOT_FOUND'),
  );
  expect([await askSerial('012'), await askSerial(''), await codeOf('CheckCertificate', { pem: 'x' })]).toEqual(
    Array(3).fill('INVALID_ARGUMENT'),
  );
  expect([await askSerial('1'), await codeOf('CheckCertificate', { pem: ca.issue().pem }), await fetchIt()]).toEqual(
    Array(3).fill('UNAVAILABLE'),
  );
  for (const refused of [forge(ca.crl()), '<html>']) {
    origin.set('/ca.crl', refused);
    expect(await fetchIt()).toBe('FAILED_PRECONDITION');
  }
  await publish([], { thisUpdate: Date.now() - DAY, nextUpdate: Date.now() - HOUR });
  expect(await askSerial('1')).toBe('UNAVAILABLE');
  service.folder.write('crld.yaml', Array.from({ length: 500 }, (_, index) => `証明${index}: 1`).join('\n'));
  expect(await codeOf('ImportCAConfigs')).toBe('FAILED_PRECONDITION');
  expect(await codeOf('CheckCertificate', { pem: 'x'.repeat(4 << 20) })).toBe('RESOURCE_EXHAUSTED');
});

test('a batch gives reasons and dates, for up to 10,000 serials', async () => {
  const { service, publish } = await startOneCa();
  await publish([{ serial: 2, reason: 'superseded' }]);
  const ask = (count) =>
    service.client.call(RevocationDefinition, 'checkSerials', {
      ca: 'Test CA',
      serials: Array.from({ length: count }, (_, index) => String(index + 1)),
    });
  const { answers } = await ask(10_000);
  expect(answers.slice(0, 2)).toMatchObject([
    { status: 'GOOD' },
    { status: 'REVOKED', reason: 'superseded', revokedAt: REVOKED_AT },
  ]);
  expect(answers).toHaveLength(10_000);
  await expect(ask(10_001)).rejects.toEqual(failure('INVALID_ARGUMENT', /limit of 10000/));
});

test('open streams are bounded', async () => {
  const service = await startService([], { maxStreams: 2 });
  const streams = Array.from({ length: 4 }, () => service.client.stream(ReplicationDefinition, 'watch', {}));
  for (const stream of streams.slice(0, 2)) await stream.next();
  await expect(streams[2].next()).rejects.toEqual(failure('BUSY', /limit of 2 Watch streams/));
  await streams[0].return();
  await expect
    .poll(() =>
      service.client
        .stream(ReplicationDefinition, 'watch', {})
        .next()
        .catch(() => undefined),
    )
    .toBeDefined();
});

test('the standard health service answers', async () => {
  const health = clientOf(await startService([]), healthProto, 'grpc.health.v1.Health');
  for (const service of ['', 'tokenserver.admin.CertificateAuthorities'])
    expect(await promisify(health.check).call(health, { service })).toEqual({ status: 1 });
});

test('reflection lists the services, and gives descriptors that resolve', async () => {
  const root = dirname(createRequire(import.meta.url).resolve('@grpc/reflection/package.json'));
  const proto = join(root, 'build/proto/grpc/reflection/v1/reflection.proto');
  const call = clientOf(await startService([]), proto, 'grpc.reflection.v1.ServerReflection').serverReflectionInfo();
  call.write({ listServices: '*' });
  call.end({ fileContainingSymbol: 'tokenserver.admin.CertificateAuthorities' });
  const [listed, described] = await call.toArray();

  expect(listed.listServicesResponse.service.map(({ name }) => name)).toEqual(
    expect.arrayContaining(['tokenserver.admin.Admin', 'crld.v1.Revocation', 'grpc.health.v1.Health']),
  );
  const [first, ...others] = described.fileDescriptorResponse.fileDescriptorProto.map((bytes) =>
    fromBinary(FileDescriptorProtoSchema, bytes),
  );
  const registry = createFileRegistry(first, (name) => others.find((file) => file.name === name));
  expect(
    registry
      .getService('tokenserver.admin.CertificateAuthorities')
      .method.isRevokedCert.input.fields.map(({ name }) => name),
  ).toEqual(['ca', 'sn']);
});
