// Works out the age of other replicas' heartbeats, without trusting their clocks to agree with this one.

/** The heartbeats that one read of the store showed. */
export interface Heartbeats {
  readonly readAt: number;
  /** For each replica's id: the heartbeat's time as stored, and the estimate of that time on this replica's clock. */
  readonly times: ReadonlyMap<string, { readonly stored: number; readonly local: number }>;
}

/**
 * Places each stored heartbeat on this replica's clock. A heartbeat that has changed since the previous read was
 * written between that read and now, whatever time it states. An unchanged heartbeat keeps its earlier estimate, so it
 * goes on ageing even if it states a time in the future.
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
export function timeSinceHeartbeat(owner: string, { readAt, times }: Heartbeats): number {
  return readAt - (times.get(owner)?.local ?? 0);
}
