const LONGEST_STEP = 1000;
const FEWEST_STEPS = 4;

export interface Countdown {
  readonly restart: () => void;
  readonly stop: () => void;
}

/**
 * Calls `onTimeout` when a peer has taken `limit` milliseconds.
 *
 * A plain timer would blame the peer for this process's own delays. After the event loop has been blocked, Node runs
 * overdue timers before it reads what the peer sent meanwhile. So the limit is counted in steps, and a blocked event
 * loop uses up only one step, however long it lasts.
 */
export function startCountdown(limit: number, onTimeout: () => void, { ref = true } = {}): Countdown {
  const steps = Math.max(FEWEST_STEPS, Math.ceil(limit / LONGEST_STEP));
  let stepsLeft = steps;
  const stop = () => clearInterval(timer);
  const step = () => {
    if (--stepsLeft > 0) return;
    stop();
    onTimeout();
  };
  const timer = setInterval(step, limit === Infinity ? LONGEST_STEP : Math.ceil(limit / steps));
  if (!ref) timer.unref();
  const restart = () => {
    stepsLeft = steps;
    timer.refresh();
  };
  return { restart, stop };
}
