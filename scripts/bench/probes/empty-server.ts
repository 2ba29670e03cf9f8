// The most that grpc-js can do: IsRevokedCert's messages, and a handler that always says no.
import { promisify } from 'node:util';
import { type handleUnaryCall, Server, ServerCredentials } from '@grpc/grpc-js';
import {
  CertificateAuthoritiesDefinition,
  IsRevokedCertRequest,
  IsRevokedCertResponse,
} from '../../../src/gen/tokenserver/admin/certificate_authorities.js';
import { pathOf, serializerFor } from '../../../src/rpc/method.js';

export { cpuTime } from '../instruments.js';

export async function start(): Promise<string> {
  const server = new Server({ 'grpc.enable_channelz': 0 });
  const handler: handleUnaryCall<IsRevokedCertRequest, IsRevokedCertResponse> = (_, reply) =>
    reply(null, { revoked: false, warning: '' });
  const path = pathOf(CertificateAuthoritiesDefinition, CertificateAuthoritiesDefinition.methods.isRevokedCert);
  server.register(path, handler, serializerFor(IsRevokedCertResponse), IsRevokedCertRequest.decode, 'unary');
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', ServerCredentials.createInsecure());
  return `grpc://127.0.0.1:${port}`;
}
