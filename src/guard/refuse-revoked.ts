import { Server, type TLSSocket } from 'node:tls';
import { type CertificateStatus, type InvalidStatus, isRevocation } from '../checker/certificate-check.js';
import type { Registry } from '../checker/registry.js';
import { requireRevocationCheck } from '../checker/require-check.js';
import { CrldError, toFailure } from '../errors/crld-error.js';
import { fields, must } from '../errors/option-checks.js';
import { sameBytes } from '../pki/bytes.js';
import { SEVERITY } from '../pki/files/leaves.js';
import type { UnknownStatus } from '../revocation/status.js';
import { OpenConnections } from './open-connections.js';
import { holdConnections } from './tls-hold.js';

/** Why a client was turned away or cut off. */
export type Refusal = Exclude<CertificateStatus, { status: 'good' }>;

/** What `connect` gives. */
interface Connection {
  checkCertificate(certificate: Uint8Array): Promise<CertificateStatus>;
  /** @internal */
  readonly registry: Registry;
}

export interface RefuseRevokedOptions {
  /** Hears of each connection refused or closed, just before its socket is destroyed. */
  readonly onRefused?: (refusal: Refusal, socket: TLSSocket) => void;
  /**
   * May let in a client that is unknown or invalid, or has no certificate. It is asked about each of the client's
   * faults, and must allow them all. It is never asked about a client that is revoked.
   */
  readonly allow?: (answer: UnknownStatus | InvalidStatus) => boolean;
}

const NO_CERTIFICATE: InvalidStatus = {
  status: 'invalid',
  code: 'NO_CERTIFICATE',
  message: 'The client sent no certificate.',
};
const RENEGOTIATED: InvalidStatus = {
  status: 'invalid',
  code: 'PERMISSION_DENIED',
  message: 'The client changed its certificate in a renegotiation. It must connect again.',
};

const isCallback = must('a function', (value) => value === null || typeof value === 'function');
const checkOptions = fields({ onRefused: isCallback, allow: isCallback } satisfies Record<
  keyof RefuseRevokedOptions,
  unknown
>);

/**
 * Makes a `tls`, `https`, `http2` or Fastify server admit only clients whose certificate is good, and close their
 * connections once it no longer is. Call it before the server listens. It returns a function that undoes it.
 */
export function refuseRevokedClients(
  target: Server | { readonly server: Server },
  crld: Connection,
  options: RefuseRevokedOptions = {},
): () => void {
  const server = serverOf(target);
  requireConnection(crld);
  checkOptions(options, 'options');
  const { onRefused, allow } = options;
  let isActive = true;
  const refuse = (socket: TLSSocket, refusal: Refusal) => {
    if (socket.destroyed) return;
    report(() => onRefused?.(refusal, socket));
    socket.destroy();
  };
  const check = async (socket: TLSSocket, certificate: Buffer | undefined) => {
    const faults = await faultsOf(crld, certificate);
    const refusal =
      faults.find(({ status }) => status === 'revoked') ??
      faults.find(isRevocation) ??
      faults.find((fault) => fault.status === 'revoked' || report(() => allow?.(fault)) !== true);
    if (refusal && isActive) refuse(socket, refusal);
  };

  const open = new OpenConnections(crld.registry);
  const release = holdConnections(server, (socket) => {
    const certificate = certificateOf(socket);
    // TLS 1.2 can shake hands again, and its data does not wait for a check.
    socket.on('secure', () => {
      const same = sameBytes(certificateOf(socket) ?? Buffer.of(), certificate ?? Buffer.of());
      if (!same && open.has(socket)) refuse(socket, RENEGOTIATED);
    });
    open.add(socket, () => check(socket, certificate));
    return check(socket, certificate);
  });
  return () => {
    isActive = false;
    release();
    open.clear();
  };
}

function serverOf(target: Server | { readonly server: Server }): Server {
  const server = target instanceof Server ? target : target?.server;
  if (server instanceof Server && 'requestCert' in server && server.requestCert) return server;
  throw new CrldError('INVALID_ARGUMENT', 'refuseRevokedClients needs a TLS server made with requestCert: true.');
}

/** Not by `instanceof`, since a program may hold two copies of this package. */
function requireConnection(crld: Connection): void {
  if (typeof crld?.checkCertificate === 'function' && crld.registry) return;
  const fix = crld instanceof Promise ? 'This is a promise: write "await connect(…)".' : 'Pass "await connect(…)".';
  throw new CrldError('INVALID_ARGUMENT', `refuseRevokedClients takes a connection to crld after the server. ${fix}`);
}

/** A resumed session remembers it. `getPeerX509Certificate` would take the chain away from the application. */
function certificateOf(socket: TLSSocket): Buffer | undefined {
  return socket.getPeerCertificate()?.raw;
}

/** All of them, so that forgiving one, such as expiry, forgives no other. */
async function faultsOf({ registry }: Connection, certificate: Buffer | undefined): Promise<Refusal[]> {
  if (!certificate) return [NO_CERTIFICATE];
  const findings = await registry
    .findingsOn(certificate)
    .catch((error): Refusal[] => [{ status: 'invalid', ...toFailure(error) }]);
  return findings
    .map(requireRevocationCheck)
    .filter((finding) => finding.status !== 'good')
    .sort((a, b) => SEVERITY[b.status] - SEVERITY[a.status]);
}

/** An exception in the application's callback must neither let a client in nor end the process. */
function report<T>(callback: () => T): T | undefined {
  const warn = (error: unknown) =>
    process.emitWarning(`A callback of refuseRevokedClients failed: ${toFailure(error).message}`, 'CrldWarning');
  try {
    const result = callback();
    if (result instanceof Promise) result.catch(warn);
    return result;
  } catch (error) {
    warn(error);
    return undefined;
  }
}
