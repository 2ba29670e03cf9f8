import type { X509Certificate } from 'node:crypto';
import { CrldError, toCrldError } from '../errors/crld-error.js';
import { isLoopback } from '../rpc/loopback.js';
import type { Engine } from './engine.js';
import { TokenSet, type TokenSource } from './tokens.js';

/** What a call needs. `cron` is `admin`, but also open to App Engine's own scheduler. */
export type Level = 'public' | 'read' | 'cron' | 'admin';

export interface Caller {
  readonly authorization: string | undefined;
  /** Only one that the TLS handshake verified. */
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

/** What every transport does before a handler, and with its failure. */
export class Gate {
  private access: Access | undefined;
  private endStart: (() => void) | undefined;
  private readonly startEnded = new Promise<void>((resolve) => {
    this.endStart = resolve;
  });

  constructor(private readonly engine: Engine) {}

  /** Until this is called every call is held, since the store may still have the config that the start replaces. */
  open(access: Access): void {
    this.access = access;
    this.endStart?.();
  }

  /** Refuses the calls that are held, if the start has failed. */
  releaseWaitingCalls(): void {
    this.endStart?.();
  }

  /** True when nobody would be refused, which spares the busiest calls a look at their credentials. */
  isOpen(level: Level): boolean {
    return this.access !== undefined && (level === 'public' || (level === 'read' && this.access.readsAreOpen));
  }

  async admit(level: Level, caller: Caller): Promise<void> {
    if (!this.access) await this.startEnded;
    if (!this.access) throw new CrldError('SERVER_UNAVAILABLE', 'The server failed to start. Its output says why.');
    await this.access.require(level, caller, this.isRevoked);
  }

  /** A fault of ours goes to the log whole, since the caller can do nothing about it. */
  explain(cause: unknown): CrldError {
    const error = toCrldError(cause);
    if (error.code === 'INTERNAL') this.engine.reporter.failed('request', error);
    return error;
  }

  /** Only a definite answer refuses: the clients' CA need not be one of ours, and a stale CRL must not hide its own diagnosis. */
  private readonly isRevoked = async (certificate: X509Certificate): Promise<boolean> => {
    const answer = await this.engine.registry.checkCertificate(certificate);
    return (
      answer.status === 'revoked' || (answer.status === 'invalid' && ['CA_REVOKED', 'EXPIRED'].includes(answer.code))
    );
  };
}
