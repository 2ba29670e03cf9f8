// Trades a machine's client certificate for a short-lived JWT, as LUCI's token server does.
//
//   node token-minter.mjs grpc://127.0.0.1:50051 8443
//
// It reads server.pem, server.key, client-ca.pem and signing.key (P-256) from the working folder.
import { createPrivateKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { connect } from 'crld';
import { SignJWT } from 'jose';

const [target = 'grpc://127.0.0.1:50051', port = '8443'] = process.argv.slice(2);
const crld = await connect(target, { token: process.env.CRLD_READ_TOKEN });
const signingKey = createPrivateKey(readFileSync('signing.key'));

/** @type {(certificate: import('node:tls').PeerCertificate) => Promise<[status: number, body: string]>} */
async function mint(certificate) {
  const { raw, subject, serialNumber } = certificate;
  const answer = await crld.checkCertificate(raw);
  if (answer.status !== 'good') return [answer.status === 'unknown' ? 503 : 403, answer.status];

  const { uniqueId, knownDomains = [] } = (await crld.getCAStatus(answer.ca))?.config ?? {};
  const machine = typeof subject.CN === 'string' ? subject.CN.toLowerCase() : '';
  const rule = knownDomains.find(({ domain }) => domain.some((name) => machine.endsWith(`.${name.toLowerCase()}`)));
  if (uniqueId === undefined || !rule?.machineTokenLifetime) return [403, 'no tokens for this machine'];

  const token = new SignJWT({ ca_id: uniqueId, cert_sn: `0x${serialNumber}` })
    .setProtectedHeader({ alg: 'ES256' })
    .setSubject(machine)
    .setIssuedAt()
    .setExpirationTime(`${rule.machineTokenLifetime}s`);
  // Whoever accepts the token can make this same check, with getCAByUniqueID(ca_id) for the name. It throws for a
  // CA with no CRL source, whose tokens could never be revoked.
  if (await crld.checker(answer.ca).isRevokedSN(certificate)) return [403, 'revoked'];
  return [200, await token.sign(signingKey)];
}

const tls = { cert: readFileSync('server.pem'), key: readFileSync('server.key'), ca: readFileSync('client-ca.pem') };
createServer({ ...tls, requestCert: true }, async ({ socket }, response) => {
  const certificate = /** @type {import('node:tls').TLSSocket} */ (socket).getPeerCertificate();
  const [status, body] = await mint(certificate).catch((error) => {
    console.error(error);
    return /** @type {const} */ ([503, 'unknown']);
  });
  response.writeHead(status, { 'content-type': 'text/plain', 'cache-control': 'no-store' }).end(body);
}).listen(Number(port), process.env.HOST ?? '127.0.0.1');
