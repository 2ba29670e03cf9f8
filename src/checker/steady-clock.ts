/** Less than this is the jitter between two readings, not a step. */
const SMALLEST_STEP = 100;

/**
 * Measures how much time has passed, erring towards more. It ignores a wall clock that is stepped back. It follows one
 * that jumps ahead, since that is also how a machine wakes from sleep, which the monotonic clock does not count.
 */
export class SteadyClock {
  private wallOffset: number;
  private jumpedAhead = 0;

  constructor(private readonly wall: () => number) {
    this.wallOffset = wall() - performance.now();
  }

  /** Milliseconds since an arbitrary moment. */
  now(): number {
    const monotonic = performance.now();
    const step = this.wall() - monotonic - this.wallOffset;
    if (Math.abs(step) > SMALLEST_STEP) {
      this.wallOffset += step;
      this.jumpedAhead += Math.max(step, 0);
    }
    return monotonic + this.jumpedAhead;
  }
}
