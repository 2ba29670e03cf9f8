import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { AddressInfo, Socket } from 'node:net';
import { Server, type TLSSocket } from 'node:tls';
import { messageOf } from '../errors/crld-error.js';

const ACCEPTED_SOCKETS = 'net.server.socket';

/** Destroys the socket to refuse it. If it fails, the socket is refused too. */
type Check = (socket: TLSSocket) => Promise<void>;

/**
 * Keeps each new connection from the server's listeners until `check` is done with it. Whatever the client sends
 * meanwhile waits in the socket. Returns a function that undoes this.
 */
export function holdConnections(server: Server, check: Check): () => void {
  const held = new Map([[server, intercept(server, check)]]);
  const stopLooking = onTwins(server, (twin) => held.has(twin) || held.set(twin, intercept(twin, check)));
  return () => {
    stopLooking();
    for (const restore of held.values()) restore();
  };
}

/** A listener of our own would run beside the others, which include the HTTP parser. So the event itself is delayed. */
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
    // Somebody may have wrapped ours since.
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

/** Data waits in a socket for a reader, but with no data before it, "end" is emitted at once, to nobody. */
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
 * Told to listen on "localhost", Fastify makes a second, hidden server for the other address, which would go
 * unchecked. It is known by having the same port and the same handler, and is found before its first handshake.
 */
function onTwins(server: Server, found: (twin: Server) => void): () => void {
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
