import type { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { createSecureContext, type SecureContextOptions, TLSSocket, type TlsOptions } from 'node:tls';
import { inContext, toCrldError } from '../errors/crld-error.js';
import { certificatesToPem } from '../pki/files/pem.js';
import { readCertificates } from '../pki/files/read.js';
import { toUtf8 } from '../pki/text.js';

/** Paths. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  readonly clientCa?: string;
}

export function readTlsFiles({ cert, key, clientCa }: TlsFiles): TlsOptions {
  try {
    const context: SecureContextOptions = {
      cert: certificatesIn(cert),
      key: toUtf8(readFileSync(key)).toString(),
      ca: clientCa && certificatesIn(clientCa),
    };
    createSecureContext(context);
    // A caller with no certificate may have a token, or only want /healthz.
    return { ...context, requestCert: Boolean(clientCa), rejectUnauthorized: false };
  } catch (error) {
    throw toCrldError(error, 'FILE_ERROR', 'Cannot use the TLS certificate and key');
  }
}

/** Node marks a resumed TLS 1.3 session as authorized even if it had no certificate, so both are checked. */
export function verifiedCertificateOf(socket: Socket | undefined): X509Certificate | undefined {
  if (!(socket instanceof TLSSocket) || !socket.authorized) return undefined;
  if (!peers.has(socket)) peers.set(socket, socket.getPeerX509Certificate());
  return peers.get(socket);
}

const peers = new WeakMap<Socket, X509Certificate | undefined>();

function certificatesIn(path: string): string {
  const bytes = readFileSync(path);
  try {
    return certificatesToPem(readCertificates(bytes).map(({ der }) => der));
  } catch (error) {
    throw inContext(path, error);
  }
}
