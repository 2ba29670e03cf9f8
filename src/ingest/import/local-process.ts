// Tells that a replica on this machine was killed, without waiting for its heartbeat to be missed.
import { createHash } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import type { Replica } from '../../gen/crld/store/v1/deployments.js';

export type ProcessId = Pick<Replica, 'pidNamespace' | 'pid'>;

export const THIS_PROCESS: ProcessId = { pidNamespace: pidNamespace(), pid: process.pid };

/** True only when it is certain: a pid of another machine or container, or one that was reused, may be running. */
export function hasExited({ pidNamespace, pid }: ProcessId): boolean {
  if (pidNamespace === '' || pidNamespace !== THIS_PROCESS.pidNamespace) return false;
  try {
    process.kill(pid, 0);
    // A zombie has exited, though its parent has not collected it. See proc_pid_stat(5).
    return /\) Z [^)]*$/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}

/** Containers often have equal host names and pids, so it is the kernel's boot and the namespace that count. */
function pidNamespace(): string {
  try {
    const kernel = [readFileSync('/proc/sys/kernel/random/boot_id', 'utf8'), readlinkSync('/proc/self/ns/pid')];
    // A sandbox emulates /proc, and may show the same there in every instance.
    const instance = [hostname(), process.env.GAE_INSTANCE];
    return createHash('sha256').update([kernel, instance].join()).digest('hex').slice(0, 16);
  } catch {
    // Only Linux has these files.
    return '';
  }
}
