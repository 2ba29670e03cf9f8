import type { CrldError } from '../errors/crld-error.js';
import type { CertificateInput } from '../pki/files/read.js';

/** For `grpc://` and `grpcs://` targets. */
export interface RemoteOptions {
  /** A read token, if the server needs one. */
  readonly token?: string;
  readonly tls?: {
    /** The roots to trust in place of the default ones. */
    readonly ca?: CertificateInput;
    /** A client certificate, and its key as PEM. */
    readonly cert?: CertificateInput;
    readonly key?: string | Uint8Array;
    /** The name that the server's certificate must have, if not the target's host. */
    readonly servername?: string;
  };
}

export interface ConnectOptions extends RemoteOptions {
  /** Milliseconds between looks for a newer version; 15,000 by default. With 0, every asynchronous call looks first. */
  readonly cacheDuration?: number;
  /** How a serial that is all digits is read; `'decimal'` by default. Node's `serialNumber` and OpenSSL print hex. */
  readonly serialText?: 'decimal' | 'hex';
  /**
   * Hears of each refresh that fails, and once of a serial that looks like hex read as decimal. Answers go on from the
   * cache meanwhile. By default it is a process warning.
   */
  readonly onError?: (error: CrldError) => void;
}
