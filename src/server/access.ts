// Who may make which call. `Access` holds the rules, and `Gate` applies them to each gRPC and HTTP call.
import type { X509Certificate } from 'node:crypto';
import { CrldError, toCrldError } from '../errors/crld-error.js';
import { isLoopback } from '../rpc/loopback.js';
import type { Engine } from './engine.js';
import { TokenSet, type TokenSource } from './tokens.js';

/** The access level that a call needs. `cron` is like `admin`, but is also open to App Engine's own scheduler. */
export type Level = 'public' | 'read' | 'cron' | 'admin';

export interface Caller {
  readonly authorization: string | undefined;
  /** The client's certificate, if the TLS handshake verified it. */
  readonly certificate: X509Certificate | undefined;
  readonly claimsAppEngineCron?: boolean;
}

export interface AccessOptions {
  readonly host: string;
  readonly adminToken: TokenSource;
  readonly readToken: TokenSource;
  readonly acceptsClientCertificates: boolean;
  readonly publicReads: boolean;
  /** App Engine strips X-Appengine-Cron from outside requests. Anywhere else, anybody could send it. */
  readonly onAppEngine: boolean;
}

export class Access {
  private readonly adminTokens: TokenSet;
  private readonly readTokens: TokenSet;
  readonly readsAreOpen: boolean;

  constructor(private readonly options: AccessOptions) {
    this.adminTokens = new TokenSet(options.adminToken);
    this.readTokens = new TokenSet(options.readToken);
    const guarded = this.readTokens.isConfigured || options.acceptsClientCertificates;
    if (!guarded && !options.publicReads && !isLoopback(options.host)) {
      throw new CrldError(
        'INVALID_ARGUMENT',
        `Listening on ${options.host} would let anybody read. Set CRLD_READ_TOKEN or --tls-client-ca, or allow it with --public-reads.`,
      );
    }
    this.readsAreOpen = options.publicReads || !guarded;
  }

  get tokenSets(): TokenSet[] {
    return [this.adminTokens, this.readTokens];
  }

  /** Throws unless the caller may make a call of this level. */
  async require(
    level: Level,
    caller: Caller,
    isRevoked: (certificate: X509Certificate) => Promise<boolean>,
  ): Promise<void> {
    if (level === 'public' || (level === 'read' && this.readsAreOpen)) return;
    if (level === 'cron' && this.options.onAppEngine && caller.claimsAppEngineCron) return;
    const { token, scheme } = credentialsIn(caller.authorization);
    const isAdmin = token !== undefined && this.adminTokens.includes(token);
    // A browser resends Basic credentials by itself, so another site could use them to change state.
    if (isAdmin && (level === 'read' || scheme === 'bearer')) return;

    const hasReadToken = isAdmin || (token !== undefined && this.readTokens.includes(token));
    if (!hasReadToken && !caller.certificate) {
      const needed = level === 'read' ? 'a read token' : 'the admin token';
      const problem = token === undefined ? 'No token was sent' : 'The token is not valid';
      throw new CrldError(
        'UNAUTHENTICATED',
        `${problem}. This call needs ${needed}, as "authorization: Bearer TOKEN".`,
      );
    }
    if (level !== 'read')
      throw new CrldError('PERMISSION_DENIED', 'This call needs the admin token, as "authorization: Bearer TOKEN".');
    if (!hasReadToken && caller.certificate && (await isRevoked(caller.certificate))) {
      throw new CrldError('PERMISSION_DENIED', 'The client certificate is revoked or has expired.');
    }
  }
}

/** Basic is for browsers: the token is the password, and the user name does not matter. */
function credentialsIn(authorization = ''): { scheme?: string; token?: string } {
  const [, name = '', value] = /^(bearer|basic) +(\S+) *$/i.exec(authorization) ?? [];
  const scheme = name.toLowerCase();
  if (scheme !== 'basic' || value === undefined) return { scheme, token: value };
  const pair = Buffer.from(value, 'base64').toString();
  return { scheme, token: pair.slice(pair.indexOf(':') + 1) };
}

/** What gRPC and HTTP both do around a handler: wait for the server to start, check access, and log internal errors. */
export class Gate {
  private access: Access | undefined;
  private endStart: (() => void) | undefined;
  private readonly startEnded = new Promise<void>((resolve) => {
    this.endStart = resolve;
  });

  constructor(private readonly engine: Engine) {}

  /**
   * Starts admitting calls. Until then every call waits, since the store may still hold the config of an earlier run.
   */
  open(access: Access): void {
    this.access = access;
    this.endStart?.();
  }

  /** Lets the waiting calls go on. If the start has failed, they are refused. */
  releaseWaitingCalls(): void {
    this.endStart?.();
  }

  /**
   * True if calls of this level need no credentials. The busiest RPCs then skip `admit`, and the reading of headers.
   */
  isOpen(level: Level): boolean {
    return this.access !== undefined && (level === 'public' || (level === 'read' && this.access.readsAreOpen));
  }

  /** Waits until the server has started. Throws unless the caller may make a call of this level. */
  async admit(level: Level, caller: Caller): Promise<void> {
    if (!this.access) await this.startEnded;
    if (!this.access) throw new CrldError('SERVER_UNAVAILABLE', 'The server failed to start. Its output says why.');
    await this.access.require(level, caller, this.isRevoked);
  }

  /**
   * Turns a handler's failure into the error to send. An internal error is logged too, since only an operator can act
   * on it.
   */
  explain(cause: unknown): CrldError {
    const error = toCrldError(cause);
    if (error.code === 'INTERNAL') this.engine.reporter.failed('request', error);
    return error;
  }

  /**
   * True if a client certificate is known to be revoked, expired or under a revoked CA. Any other answer admits it. The
   * clients' CA need not be in the config, and a stale CRL must not lock out the operator who is looking into it.
   */
  private readonly isRevoked = async (certificate: X509Certificate): Promise<boolean> => {
    const answer = await this.engine.registry.checkCertificate(certificate);
    return (
      answer.status === 'revoked' || (answer.status === 'invalid' && ['CA_REVOKED', 'EXPIRED'].includes(answer.code))
    );
  };
}
