import { setTimeout as sleep } from 'node:timers/promises';
import type { Registry } from '../checker/registry.js';
import { backoffDelay } from '../fetch/backoff.js';
import { startCountdown } from '../fetch/countdown.js';
import { ReplicationDefinition } from '../gen/crld/v1/replication.js';
import { HEARTBEAT_INTERVAL } from '../rpc/method.js';
import type { RpcClient } from './rpc-client.js';

const RECONNECT = { first: 100, longest: 5000 };

/**
 * Keeps a watch stream open until the client closes, and passes its news to the checkers. They poll as well, and
 * report failures when they do, so all that a broken stream costs is promptness.
 */
export async function keepWatching(
  client: RpcClient,
  registry: Registry,
  silenceLimit = 3 * HEARTBEAT_INTERVAL,
): Promise<void> {
  for (let failures = 1; !client.isClosed; failures++) {
    const silence = startCountdown(silenceLimit, () => client.reset(), { ref: false });
    try {
      let isFirst = true;
      for await (const { changedCas, catalogChanged } of client.stream(
        ReplicationDefinition,
        'watch',
        {},
        { timeout: Infinity },
      )) {
        silence.restart();
        if (!isFirst) failures = 1;
        // Anything may have happened while we were not listening.
        registry.hint(isFirst || catalogChanged ? undefined : changedCas);
        isFirst = false;
      }
    } catch {
      // Whatever the cause, the remedy is to try again.
    }
    silence.stop();
    await sleep(backoffDelay(failures, RECONNECT), undefined, { ref: false });
  }
}
