/** Mulberry32: the same seed gives the same choices on every machine. */
export class Random {
  constructor(private state: number) {}

  /** At least 0, and below 1. */
  fraction(): number {
    this.state = (this.state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(this.state ^ (this.state >>> 15), 1 | this.state);
    mixed = (mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed)) ^ mixed;
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  }

  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  /** Undefined only if there is nothing to pick. */
  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }
}
