import { once } from 'node:events';
import type { AddressInfo, Server as Listener } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { type TlsOptions, Server as TlsServer } from 'node:tls';
import { toCrldError } from '../errors/crld-error.js';
import { SECOND } from '../pki/time.js';
import { hostAndPort } from '../rpc/loopback.js';
import type { DocumentStore } from '../store/document-store.js';
import { openOnFirstUse } from '../store/lazy.js';
import { Access, type AccessOptions } from './access.js';
import { Engine, type EngineOptions } from './engine.js';
import { Gate } from './gate.js';
import { GrpcPort } from './grpc.js';
import { createApp } from './http/app.js';
import { addAllRoutes } from './http/routes.js';
import { Readiness } from './readiness.js';
import { allRpcs } from './rpcs/all.js';
import { readTlsFiles, type TlsFiles } from './tls.js';
import type { TokenSource } from './tokens.js';

/** Under the 10 seconds that Docker waits before it kills. */
const DRAIN_TIME = 5 * SECOND;
const RELOAD_INTERVAL = SECOND;

export interface ServerOptions extends EngineOptions, Omit<AccessOptions, 'acceptsClientCertificates'> {
  /** Called once both ports are bound and the config has been read. The server closes what it returns. */
  readonly openStore: () => Promise<DocumentStore>;
  /** Replaces `adminToken`. Called last, so that a start that fails writes no token. It must not throw. */
  readonly createAdminToken?: () => TokenSource;
  readonly port: number;
  readonly grpcPort: number;
  readonly tls?: TlsFiles;
  readonly maxStreams?: number;
}

export interface RunningServer {
  readonly httpUrl: string;
  readonly grpcUrl: string;
  readonly engine: Engine;
  /** Each RPC's path, and each route as "GET /path". */
  readonly endpoints: readonly string[];
  /** Lets the calls under way finish, then releases everything. */
  close(): Promise<void>;
}

/** Resolves once both ports listen and the config is imported. The import comes last, so a start that fails changes nothing. */
export async function startServer(options: ServerOptions): Promise<RunningServer> {
  const accessOptions = { ...options, acceptsClientCertificates: Boolean(options.tls?.clientCa) };
  let access = new Access(accessOptions);
  const tls = options.tls && readTlsFiles(options.tls);
  const engine = new Engine(openOnFirstUse(options.openStore), options);
  const gate = new Gate(engine);
  const readiness = new Readiness(engine);
  const rpcs = allRpcs(engine);
  const grpc = new GrpcPort(rpcs, gate, tls, options.maxStreams);
  const app = createApp(gate, tls);
  const endpoints = rpcs.map(({ path }) => path);
  app.addHook('onRoute', ({ method, url }) => void endpoints.push(...[method].flat().map((verb) => `${verb} ${url}`)));
  addAllRoutes(app, engine, rpcs, readiness);

  let reloading: NodeJS.Timeout | undefined;
  const close = async () => {
    clearInterval(reloading);
    gate.stopHolding();
    readiness.stop();
    engine.stopFetching();
    await Promise.race([Promise.all([app.close(), grpc.drain()]), sleep(DRAIN_TIME, undefined, { ref: false })]);
    app.server.closeAllConnections();
    grpc.destroy();
    await engine.close();
  };

  try {
    await app.ready();
    const grpcAddress = await listen(grpc.listener, options.host, options.grpcPort, '--grpc-port');
    const httpAddress = await listen(app.server, options.host, options.port, '--port');
    await engine.start();
    if (options.createAdminToken) access = new Access({ ...accessOptions, adminToken: options.createAdminToken() });
    const listeners = [app.server, grpc.listener];
    reloading = reloadCredentials({ access, engine, files: options.tls, loaded: tls, listeners });
    gate.open(access);
    grpc.reportServing();
    const secure = tls ? 's' : '';
    return {
      httpUrl: `http${secure}://${httpAddress}`,
      grpcUrl: `grpc${secure}://${grpcAddress}`,
      engine,
      endpoints,
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}

async function listen(listener: Listener, host: string, port: number, flag: string): Promise<string> {
  await once(listener.listen(port, host), 'listening').catch((error) => {
    throw toCrldError(
      error,
      'INVALID_ARGUMENT',
      `Cannot listen on ${hostAndPort(host, port)} (stop what is there, or see --host and ${flag})`,
    );
  });
  return hostAndPort(host, (listener.address() as AddressInfo).port);
}

/** Picks up replaced token files and TLS files. While one is unreadable, what was loaded stays in force. */
function reloadCredentials(parts: {
  access: Access;
  engine: Engine;
  files: TlsFiles | undefined;
  /** What the listeners were made with. */
  loaded: TlsOptions | undefined;
  listeners: Listener[];
}): NodeJS.Timeout {
  const { access, engine, files, listeners } = parts;
  let inForce = JSON.stringify(parts.loaded);
  const reloadTls = () => {
    const tls = files && readTlsFiles(files);
    if (!tls || JSON.stringify(tls) === inForce) return;
    for (const listener of listeners) if (listener instanceof TlsServer) listener.setSecureContext(tls);
    inForce = JSON.stringify(tls);
  };
  return setInterval(() => {
    for (const reload of [...access.tokenSets.map((tokens) => () => tokens.reload()), reloadTls]) {
      try {
        reload();
      } catch (error) {
        engine.reporter.failed('credentials', toCrldError(error));
      }
    }
  }, RELOAD_INTERVAL).unref();
}
