import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { Piscina } from 'piscina';
import type { KnownStatus } from '../../chain/context.js';
import { CrldError, fromFailure, toCrldError } from '../../errors/crld-error.js';
import type { ValidateChainRequest, ValidateChainResponse } from '../../gen/crld/v1/chain.js';
import type { Outcome } from '../../ingest/thread-reply.js';
import { builtModule } from '../../ingest/threads.js';
import { parseCertificate } from '../../pki/certificates/certificate.js';
import { type Crl, parseCrl } from '../../pki/crls/crl.js';
import { MINUTE } from '../../pki/time.js';
import { outcomeOf, type StatusQuestion, type ValidateInput } from './request-worker.js';

const MAX_WAITING_MIB = 64;
/** What even the smallest request is counted as, which bounds their number too. */
const LEAST_REQUEST_BYTES = 16 << 10;

/** Works on the requests that may hold megabytes, off the event loop. An idle thread keeps no process alive. */
class RequestThread {
  private readonly pool = new Piscina({
    filename: builtModule('server/rpcs/request-worker.js'),
    minThreads: 0,
    maxThreads: 1,
    idleTimeout: MINUTE,
    // A validation that waits for a CA to load must hold up no other.
    concurrentTasksPerWorker: (MAX_WAITING_MIB << 20) / LEAST_REQUEST_BYTES,
    atomics: 'disabled',
    recordTiming: false,
  });
  private waitingBytes = 0;

  /** @param configured the DER of the configured CAs' certificates */
  async validateChain(
    request: ValidateChainRequest,
    { configured, now, knownStatus }: { configured: Uint8Array[]; now: number; knownStatus: KnownStatus },
  ): Promise<ValidateChainResponse> {
    const { port1: ours, port2: port } = new MessageChannel();
    ours.on('message', async ({ certificate, issuer, replyTo }: StatusQuestion) => {
      replyTo.postMessage(await outcomeOf(() => knownStatus(parseCertificate(certificate), parseCertificate(issuer))));
    });
    const { certificate, anchors, intermediates, crls, ocspResponses } = request;
    const pieces = [certificate, ...anchors, ...intermediates, ...crls, ...ocspResponses];
    try {
      return await this.run('validateChain', { request, configured, now, port } satisfies ValidateInput, pieces, [
        port,
      ]);
    } finally {
      ours.close();
    }
  }

  async readOneCrl(file: Uint8Array): Promise<Crl> {
    return parseCrl(await this.run('unpackOneCrl', file, [file]));
  }

  private async run<T>(name: string, input: unknown, pieces: Uint8Array[], ports: MessagePort[] = []): Promise<T> {
    if (this.waitingBytes >= MAX_WAITING_MIB << 20)
      throw new CrldError(
        'BUSY',
        `The limit of ${MAX_WAITING_MIB} MiB of waiting requests is reached. Try again later.`,
      );
    // Each piece keeps the whole request that it is a view of in memory.
    const buffers = [...new Set(pieces.map(({ buffer }) => buffer))];
    const size = buffers.reduce((sum, { byteLength }) => sum + byteLength, LEAST_REQUEST_BYTES);
    this.waitingBytes += size;
    const outcome: Outcome<T> = await this.pool
      .run(input, { name, transferList: ports })
      .catch((error) => Promise.reject(toCrldError(error, 'INTERNAL', 'The request thread failed')))
      .finally(() => {
        this.waitingBytes -= size;
      });
    if ('failure' in outcome) throw fromFailure(outcome.failure);
    return outcome.value;
  }
}

/** Shared by all RPCs. It starts when it is first needed. */
export const requestThread = new RequestThread();
