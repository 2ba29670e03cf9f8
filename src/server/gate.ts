import type { X509Certificate } from 'node:crypto';
import { CrldError, toCrldError } from '../errors/crld-error.js';
import type { Access, Caller, Level } from './access.js';
import type { Engine } from './engine.js';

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
  stopHolding(): void {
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
