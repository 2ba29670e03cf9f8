const LONGEST_STEP = 1000;
const FEWEST_STEPS = 4;

export interface Countdown {
  readonly restart: () => void;
  readonly stop: () => void;
}

/**
 * A time limit on a peer, in milliseconds. After this process has blocked its event loop, Node runs overdue timers
 * before it reads what the peer sent meanwhile. So the limit is counted in steps, and a block of any length costs one.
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
