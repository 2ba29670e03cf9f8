import { clampDelay } from '../../checker/poller.js';
import { type CrldError, toCrldError } from '../../errors/crld-error.js';
import { MINUTE, SECOND } from '../../pki/time.js';
import type { Importer } from '../import/importer.js';
import type { Refresher } from './refresher.js';

export interface ScheduleOptions {
  readonly refresher: Pick<Refresher, 'refreshIfDue' | 'planFor' | 'activityOf'>;
  readonly importer: Pick<Importer, 'reread'>;
  readonly fetchInterval: number;
  readonly now: () => number;
  /** `ca` is absent when it was the config that failed. */
  readonly onError: (error: CrldError, ca?: string) => void;
}

/** Re-reads the config, and gives each CA a loop of its own, so that one CA's trouble holds up no other. */
export class Schedule {
  private readonly loops = new Map<string, Loop>();
  private readonly configLoop: Loop;
  private stopped = false;

  constructor(private readonly options: ScheduleOptions) {
    const { importer, fetchInterval, onError } = options;
    // Often enough to keep confirming the config to other replicas, however seldom CRLs are fetched.
    const interval = Math.min(fetchInterval, MINUTE);
    this.configLoop = new Loop(interval, async () => {
      await importer.reread().catch((error) => this.stopped || onError(toCrldError(error)));
      return interval;
    });
  }

  /** Makes `names` the CAs on the schedule. Those that are new to it or `changed` are fetched at once. */
  follow(names: ReadonlySet<string>, changed: readonly string[] = []): void {
    for (const [name, loop] of this.loops) {
      if (names.has(name) && !changed.includes(name)) continue;
      loop.stop();
      this.loops.delete(name);
    }
    for (const name of names) if (!this.stopped && !this.loops.has(name)) this.loops.set(name, this.loopFor(name));
  }

  stop(): void {
    this.stopped = true;
    for (const loop of [this.configLoop, ...this.loops.values()]) loop.stop();
  }

  private loopFor(name: string): Loop {
    const { refresher, fetchInterval, now, onError } = this.options;
    const report = (error: unknown) => this.stopped || onError(toCrldError(error), name);
    let all = true;
    return new Loop(0, async () => {
      try {
        const { scheduled } = await refresher.planFor(name);
        if (!scheduled) return MINUTE;
        const outcome = await new Promise<'fetched' | 'skipped' | 'slow'>((resolve, reject) => {
          let isSlow = false;
          const onSlow = () => {
            isSlow = true;
            resolve('slow');
          };
          refresher.refreshIfDue(name, { all, onSlow }).then(
            (refreshed) => resolve(refreshed ? 'fetched' : 'skipped'),
            (error) => (isSlow ? report(error) : reject(error)),
          );
        });
        const { interval, nextDueAt } = await refresher.planFor(name);
        const wait = nextDueAt - now();
        // Overdue with nothing done means that another replica has the lease, and that the work is being done.
        if (outcome === 'skipped' && wait <= 0) return Math.min(interval, 2 * SECOND);
        all = false;
        // A slow download goes on by itself, and its source may be due again soon after it ends.
        if (refresher.activityOf(name) !== '') return Math.min(wait, interval, 2 * SECOND);
        // Another replica may import a config that makes the CA due sooner.
        return Math.min(wait, MINUTE);
      } catch (error) {
        report(error);
        return Math.min(fetchInterval, MINUTE);
      }
    });
  }
}

/** Runs `step` again after whatever delay it returns. */
class Loop {
  private timer: NodeJS.Timeout | undefined;

  constructor(
    firstDelay: number,
    private readonly step: () => Promise<number>,
  ) {
    this.runAfter(firstDelay);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private runAfter(delay: number): void {
    this.timer = setTimeout(async () => {
      const next = await this.step();
      if (this.timer) this.runAfter(next);
    }, clampDelay(delay));
  }
}
