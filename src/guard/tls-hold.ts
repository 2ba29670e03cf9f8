import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { AddressInfo, Socket } from 'node:net';
import { Server, type TLSSocket } from 'node:tls';
import { messageOf } from '../errors/crld-error.js';

const ACCEPTED_SOCKETS = 'net.server.socket';

/** Refuses a client by destroying its socket. If the promise rejects, the client is refused too. */
type Check = (socket: TLSSocket) => Promise<void>;

/**
 * Keeps each new connection from the server's listeners until `check` is done with it. Whatever the client sends
 * meanwhile waits in the socket. Returns a function that undoes this.
 */
export function holdConnections(server: Server, check: Check): () => void {
  const restorers = new Map([[server, intercept(server, check)]]);
  const stopLooking = onSiblingServers(
    server,
    (sibling) => restorers.has(sibling) || restorers.set(sibling, intercept(sibling, check)),
  );
  return () => {
    stopLooking();
    for (const restore of restorers.values()) restore();
  };
}

/**
 * Delays the `secureConnection` event until the check is done, by wrapping `emit`. Adding a listener would not do: the
 * other listeners, the HTTP parser among them, would not wait for it.
 */
function intercept(server: Server, check: Check): () => void {
  const original: (event: string, ...details: unknown[]) => boolean = server.emit;
  let isActive = true;
  const emit = (event: string, ...details: unknown[]) => {
    if (event !== 'secureConnection' || !isActive) return original.call(server, event, ...details);
    const socket = details[0] as TLSSocket;
    void hold(socket, check, () => original.call(server, event, socket));
    return true;
  };
  server.emit = emit;
  return () => {
    isActive = false;
    // If other code has wrapped `emit` since, its wrapper stays, and ours just passes events on.
    if (server.emit === emit) server.emit = original;
  };
}

async function hold(socket: TLSSocket, check: Check, handOver: () => void): Promise<void> {
  // The application has no listener yet, and an error that nobody hears ends the process.
  const onError = () => void socket.destroy();
  socket.on('error', onError);
  const deliverEnd = delayEnd(socket);
  try {
    await check(socket);
  } catch (error) {
    process.emitWarning(`A client was refused, since its check failed: ${messageOf(error)}`, 'CrldWarning');
    socket.destroy();
  }
  // On its own tick, so that an exception in the application is not taken for a rejected promise.
  process.nextTick(() => {
    if (socket.destroyed) return;
    socket.off('error', onError);
    handOver();
    deliverEnd();
  });
}

/**
 * Delays the socket's "end" until the returned function is called. If a client half-closes without sending data, Node
 * emits "end" at once, and the application, which has no listener yet, would miss it.
 */
function delayEnd(socket: TLSSocket): () => void {
  const { push } = socket;
  let hasEnded = false;
  socket.push = (chunk, encoding) => {
    hasEnded ||= chunk === null;
    return !hasEnded && push.call(socket, chunk, encoding);
  };
  return () => {
    socket.push = push;
    if (!hasEnded) return;
    socket.push(null);
    socket.read(0);
  };
}

/**
 * When Fastify listens on "localhost", it makes a second, hidden server for the other IP address, whose clients would
 * go unchecked. This finds that server before its first handshake, by its having the same port and request handler.
 */
function onSiblingServers(server: Server, found: (sibling: Server) => void): () => void {
  let port: number | undefined;
  const onAccepted = (message: unknown) => {
    const { server: other, localPort } = (message as { socket: Socket & { server?: unknown } }).socket;
    if (other === server || !(other instanceof Server) || localPort !== port) return;
    if (other.listeners('request').some((handler) => server.listeners('request').includes(handler))) found(other);
  };
  const start = () => {
    port = (server.address() as AddressInfo | null)?.port;
    subscribe(ACCEPTED_SOCKETS, onAccepted);
  };
  const stop = () => void unsubscribe(ACCEPTED_SOCKETS, onAccepted);
  if (server.listening) start();
  server.on('listening', start).on('close', stop);
  return () => {
    stop();
    server.off('listening', start).off('close', stop);
  };
}
