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
  /** Milliseconds between polls for a newer version; 15,000 by default. With 0, every asynchronous call polls first. */
  readonly cacheDuration?: number;
  /** How a serial that is all digits is read; `'decimal'` by default. Node's `serialNumber` and OpenSSL print hex. */
  readonly serialText?: 'decimal' | 'hex';
  /**
   * Called each time that loading a newer version fails. Answers still come from memory meanwhile. It is also called
   * once if a serial looks like hex that was read as decimal. The default emits a process warning.
   */
  readonly onError?: (error: CrldError) => void;
}
