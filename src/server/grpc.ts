import { createServer as createTcpServer, type Server as Listener, type Socket } from 'node:net';
import { createServer as createTlsServer, type TlsOptions } from 'node:tls';
import { fromBinary, toBinary } from '@bufbuild/protobuf';
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation, protoPath as healthProto } from 'grpc-health-check';
import { DESCRIPTORS } from '../gen/descriptors.js';
import { MINUTE } from '../pki/time.js';
import { MAX_REQUEST_BYTES, serializerFor } from '../rpc/method.js';
import type { Gate } from './gate.js';
import { type HandlerContext, MAX_STREAMS, streamHandler, unaryHandler } from './grpc-handlers.js';
import type { Rpc } from './rpcs/rpc.js';
import { verifiedCertificateOf } from './tls.js';

const SERVER_OPTIONS = {
  'grpc.max_receive_message_length': MAX_REQUEST_BYTES,
  'grpc.max_concurrent_streams': 1024,
  // Finds the clients that vanished without closing their watch streams.
  'grpc.keepalive_time_ms': MINUTE,
  'grpc.enable_channelz': 0,
};

/**
 * The RPCs over gRPC, with reflection and the standard health service. It accepts connections itself and hands them
 * to grpc-js, which cannot make client certificates optional, nor say whether one was verified.
 */
export class GrpcPort {
  readonly listener: Listener;
  private readonly server = new Server(SERVER_OPTIONS);
  private readonly health = new HealthImplementation();
  private readonly services: string[];
  private readonly stopping = new AbortController();
  /** By the peer's address, as grpc-js writes it. */
  private readonly sockets = new Map<string, Socket>();

  constructor(rpcs: readonly Rpc[], gate: Gate, tls: TlsOptions | undefined, maxStreams = MAX_STREAMS) {
    const context: HandlerContext = {
      gate,
      maxStreams,
      stopping: this.stopping.signal,
      callerOf: (call) => ({
        authorization: call.metadata.get('authorization')[0]?.toString(),
        certificate: tls?.requestCert ? verifiedCertificateOf(this.sockets.get(call.getPeer())) : undefined,
      }),
    };
    // Requests are decoded in the handler, so that a bad one is the caller's fault and not an internal error.
    const asIs = (bytes: Buffer) => bytes;
    for (const rpc of rpcs) {
      const serialize = serializerFor(rpc.type.responseType);
      if (rpc.streams) this.server.register(rpc.path, streamHandler(rpc, context), serialize, asIs, 'serverStream');
      else this.server.register(rpc.path, unaryHandler(rpc, context), serialize, asIs, 'unary');
    }
    this.services = [...new Set(rpcs.map(({ path }) => path.split('/')[1] ?? ''))];
    this.setHealth('NOT_SERVING');
    this.health.addToServer(this.server);
    reflectionService().addToServer(this.server);

    const injector = this.server.createConnectionInjector(ServerCredentials.createInsecure());
    const accept = (socket: Socket) => {
      const peer = `${socket.remoteAddress}:${socket.remotePort}`;
      this.sockets.set(peer, socket);
      socket.once('close', () => this.sockets.get(peer) === socket && this.sockets.delete(peer));
      injector.injectConnection(socket);
    };
    this.listener = tls ? createTlsServer({ ...tls, ALPNProtocols: ['h2'] }, accept) : createTcpServer(accept);
  }

  /** For the health service, whose calls do not pass the gate. */
  reportServing(): void {
    this.setHealth('SERVING');
  }

  /** Takes no new calls, ends the streams, and resolves when the calls under way are done. */
  drain(): Promise<void> {
    this.setHealth('NOT_SERVING');
    this.listener.close();
    this.stopping.abort();
    return new Promise((resolve) => this.server.tryShutdown(() => resolve()));
  }

  destroy(): void {
    this.server.forceShutdown();
    for (const socket of this.sockets.values()) socket.destroy();
  }

  private setHealth(status: 'SERVING' | 'NOT_SERVING'): void {
    for (const service of ['', ...this.services]) this.health.setStatus(service, status);
  }
}

function reflectionService(): ReflectionService {
  const files = fromBinary(FileDescriptorSetSchema, DESCRIPTORS).file.filter(
    ({ name }) => !name.startsWith('crld/store/'),
  );
  const fileDescriptorProtos = files.map((file) => Buffer.from(toBinary(FileDescriptorProtoSchema, file)));
  // It looks at nothing but the descriptors of each definition that it is given.
  const ours = { format: 'Protocol Buffer 3 EnumDescriptorProto', type: {}, fileDescriptorProtos } as const;
  return new ReflectionService({ ...loadSync(healthProto), ours });
}
