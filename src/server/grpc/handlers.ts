// Adapts an `Rpc` to the handlers of grpc-js: access, decoding, flow control and error statuses.
import {
  type handleServerStreamingCall,
  type handleUnaryCall,
  Metadata,
  type ServerWritableStream,
  type StatusObject,
} from '@grpc/grpc-js';
import { CrldError } from '../../errors/crld-error.js';
import { SECOND } from '../../pki/time.js';
import { CODE_HEADER } from '../../rpc/method.js';
import { statusFor } from '../../rpc/status-codes.js';
import type { Caller, Gate } from '../access.js';
import { decodeRequest, type Rpc } from '../rpcs/rpc.js';

/** The most streams that one method may have open, over all connections. */
export const MAX_STREAMS = 4096;
/** A client that reads nothing for this long is cut off, so that it cannot keep an old version of a CA in memory. */
const WRITE_TIMEOUT = 30 * SECOND;
/**
 * An error message is cut to this length. Percent-encoded, it has to fit the 8 KiB that many clients allow for
 * trailers.
 */
const MAX_DETAILS_BYTES = 2400;

export interface HandlerContext {
  readonly gate: Gate;
  callerOf(call: { metadata: Metadata; getPeer(): string }): Caller;
  /** Aborted when the server stops. */
  readonly stopping: AbortSignal;
  readonly maxStreams: number;
}

export function unaryHandler(
  rpc: Rpc & { streams: false },
  { gate, callerOf }: HandlerContext,
): handleUnaryCall<Buffer, unknown> {
  return async (call, respond) => {
    try {
      if (!gate.isOpen(rpc.level)) await gate.admit(rpc.level, callerOf(call));
      respond(null, await rpc.handle(decodeRequest(rpc, call.request)));
    } catch (error) {
      respond(toStatus(gate.explain(error)));
    }
  };
}

export function streamHandler(
  rpc: Rpc & { streams: true },
  context: HandlerContext,
): handleServerStreamingCall<Buffer, unknown> {
  const { gate, callerOf, stopping, maxStreams } = context;
  const open = new Set<AbortController>();
  stopping.addEventListener('abort', () => {
    for (const ending of open) ending.abort();
  });
  return async (call) => {
    const ending = new AbortController();
    call.on('cancelled', () => ending.abort());
    try {
      await gate.admit(rpc.level, callerOf(call));
      if (open.size >= maxStreams)
        throw new CrldError('BUSY', `The limit of ${maxStreams} ${rpc.type.name} streams is reached. Try again later.`);
      if (stopping.aborted) ending.abort();
      open.add(ending);
      for await (const message of rpc.handle(decodeRequest(rpc, call.request), { signal: ending.signal })) {
        await send(call, message, ending.signal);
        // Check access again after each message, since the token or certificate that opened the stream may have been
        // revoked.
        if (!gate.isOpen(rpc.level)) await gate.admit(rpc.level, callerOf(call));
      }
      call.end();
    } catch (error) {
      call.emit('error', toStatus(gate.explain(error)));
    } finally {
      open.delete(ending);
    }
  };
}

/**
 * Resolves only when the message has been written out. A slow client therefore slows the stream, and fills no buffer.
 */
function send(call: ServerWritableStream<Buffer, unknown>, message: unknown, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const settle = (error?: CrldError) => {
      clearTimeout(timer);
      signal.removeEventListener('abort', onAbort);
      error ? reject(error) : resolve();
    };
    const onAbort = () => settle(new CrldError('SERVER_UNAVAILABLE', 'The stream was ended early. Try again.'));
    const timer = setTimeout(
      () => settle(new CrldError('DEADLINE_EXCEEDED', 'The client stopped reading the stream.')),
      WRITE_TIMEOUT,
    );
    if (signal.aborted) return onAbort();
    signal.addEventListener('abort', onAbort);
    call.write(message, (error?: unknown) => (error ? onAbort() : settle()));
  });
}

function toStatus({ code, message }: CrldError): StatusObject {
  const metadata = new Metadata();
  metadata.set(CODE_HEADER, code);
  const bytes = Buffer.from(message);
  const details =
    bytes.length > MAX_DETAILS_BYTES ? `${bytes.toString('utf8', 0, MAX_DETAILS_BYTES)}…` : bytes.toString();
  return { code: statusFor(code).grpc, details, metadata };
}
