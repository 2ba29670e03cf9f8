// Reads the times that other replicas have stored, without trusting their clocks to agree with this one.

/** What one read of the store showed. */
export interface Heartbeats {
  readonly readAt: number;
  /** By whose heartbeat it is: the time as stored, and the time that it stands for on this clock. */
  readonly times: ReadonlyMap<string, { readonly stored: number; readonly local: number }>;
}

/**
 * A time that has changed was written between the previous read and this one, whatever it says. One that has not
 * changed goes on ageing, even if it lies in the future.
 */
export function readHeartbeats(
  stored: readonly (readonly [owner: string, time: number])[],
  previous: Heartbeats | undefined,
  now: number,
): Heartbeats {
  const times = stored.map(([owner, time]) => {
    const known = previous?.times.get(owner);
    const local = known?.stored === time ? known.local : Math.max(time, previous?.readAt ?? 0);
    return [owner, { stored: time, local: Math.min(local, now) }] as const;
  });
  return { readAt: now, times: new Map(times) };
}

/** Milliseconds since the owner's last heartbeat. */
export function silenceOf(owner: string, { readAt, times }: Heartbeats): number {
  return readAt - (times.get(owner)?.local ?? 0);
}
