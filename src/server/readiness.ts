import type { Engine } from './engine.js';

/**
 * Whether a load balancer should send traffic here. A server is ready once it has loaded what the store has and given
 * each new CA's origin one try, and then stays so: a CA that is down is down for every replica, and taking them all
 * out of service would silence the other CAs too.
 */
export class Readiness {
  private state: 'starting' | 'ready' | 'stopping' = 'starting';

  constructor(private readonly engine: Engine) {}

  async check(): Promise<{ ready: boolean; detail: string }> {
    if (this.state === 'starting') {
      const { length } = await this.waitingFor();
      // Anybody may ask, so no CA is named.
      if (length > 0) return { ready: false, detail: `waiting for the CRLs of ${length} of the CAs` };
      if (this.state === 'starting') this.state = 'ready';
    }
    return { ready: this.state === 'ready', detail: this.state };
  }

  stop(): void {
    this.state = 'stopping';
  }

  private async waitingFor(): Promise<string[]> {
    const { registry, refresher, options } = this.engine;
    const names = [...(await registry.directory()).names];
    const silent = names.filter((ca) => !registry.checker(ca).loaded?.canAnswer);
    if (silent.length === names.length) return silent;

    const waiting: string[] = [];
    for (const ca of silent) {
      const status = await this.engine.statusOf(ca);
      const isScheduled = options.fetchInterval > 0 && (await refresher.planFor(ca)).scheduled;
      const untried = isScheduled && !status?.health?.sources.some(({ lastError }) => lastError);
      if (status?.ready || untried) waiting.push(ca);
    }
    return waiting;
  }
}
