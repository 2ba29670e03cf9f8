import { DAY, HOUR, MINUTE } from '../../src/pki/time.js';

/** Far from today, so that code which reads the real clock stands out. */
export const START = Date.UTC(2040, 0, 1);

/** True time. The CA and the model read it; a machine adds its own error. */
export interface Time {
  now: number;
}

/** As the config writes it. */
export function formatDuration(duration: number): string {
  if (duration % DAY === 0) return `${duration / DAY}d`;
  return duration % HOUR === 0 ? `${duration / HOUR}h` : `${duration / MINUTE}m`;
}
