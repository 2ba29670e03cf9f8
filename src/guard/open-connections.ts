import type { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Registry } from '../checker/registry.js';
import { MINUTE } from '../pki/time.js';

/** No event announces that a certificate or CRL has expired, so connections are also checked on a timer. */
const RECHECK_INTERVAL = MINUTE;
const CHECKS_PER_TURN = 64;

/** Checks each open connection again whenever a CA changes. While none is open, it has no timer and no listener. */
export class OpenConnections {
  private readonly checks = new Map<Socket, () => Promise<void>>();
  private timer: NodeJS.Timeout | undefined;
  /** The connections that have not been checked since the last change. */
  private readonly due = new Set<Socket>();

  constructor(private readonly registry: Registry) {}

  /** @param check is run on each change. If it rejects, the connection is closed. */
  add(socket: Socket, check: () => Promise<void>): void {
    if (!this.timer) {
      this.timer = setInterval(this.onChange, RECHECK_INTERVAL).unref();
      this.registry.on('change', this.onChange).on('catalog', this.onChange);
    }
    this.checks.set(socket, check);
    socket.once('close', () => {
      this.checks.delete(socket);
      if (this.checks.size === 0) this.clear();
    });
  }

  has(socket: Socket): boolean {
    return this.checks.has(socket);
  }

  clear(): void {
    this.checks.clear();
    clearInterval(this.timer);
    this.timer = undefined;
    this.registry.off('change', this.onChange).off('catalog', this.onChange);
  }

  private readonly onChange = () => {
    const isIdle = this.due.size === 0;
    for (const socket of this.checks.keys()) this.due.add(socket);
    if (isIdle) void this.checkDue();
  };

  /** The checks are not awaited, so that a CA that is slow to load holds up no other's revocations. */
  private async checkDue(): Promise<void> {
    let count = 0;
    for (const socket of this.due) {
      if (++count % CHECKS_PER_TURN === 0) await nextTurn();
      this.due.delete(socket);
      this.checks
        .get(socket)?.()
        .catch(() => socket.destroy());
    }
  }
}
