import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { type Command, Option } from 'commander';
import type { RemoteOptions } from '../client/options.js';
import type { RpcClient } from '../client/rpc-client.js';
import { CrldError, toCrldError } from '../errors/crld-error.js';
import { isLoopback } from '../rpc/loopback.js';
import { readTokens } from '../server/tokens.js';
import { readInput } from './arguments.js';

export interface ServerFlags {
  readonly server: string;
  readonly tokenFile?: string;
  readonly serverCa?: string;
  readonly clientCert?: string;
  readonly clientKey?: string;
}

/** Where a server with no admin token writes one, and where this user's CLI looks, from any folder. */
export function localAdminTokenFile(): string {
  return join(process.env.XDG_STATE_HOME || join(homedir(), '.local', 'state'), 'crld', 'admin-token');
}

/** The options of every command that talks to a server. One that can do without has no default server. */
export function withServerOptions(command: Command, { optional = false } = {}): Command {
  const local = `grpc://127.0.0.1:${process.env.CRLD_GRPC_PORT || 50051}`;
  return command
    .optionsGroup('Server options:')
    .addOption(
      new Option('--server <url>', 'grpc://HOST:PORT or grpcs://HOST:PORT')
        .env('CRLD_SERVER')
        .default(optional ? undefined : local),
    )
    .addOption(
      new Option('--token-file <file>', 'in place of CRLD_ADMIN_TOKEN or CRLD_READ_TOKEN').env('CRLD_TOKEN_FILE'),
    )
    .addOption(new Option('--server-ca <file>', 'roots to trust for grpcs').env('CRLD_SERVER_CA'))
    .addOption(new Option('--client-cert <file>', 'a client certificate for grpcs').env('CRLD_CLIENT_CERT'))
    .addOption(new Option('--client-key <file>', 'its key').env('CRLD_CLIENT_KEY'));
}

export function remoteOptionsOf(flags: ServerFlags, need: 'read' | 'admin'): RemoteOptions {
  const [ca, cert, key] = [flags.serverCa, flags.clientCert, flags.clientKey].map((path) =>
    path ? readInput(path, (bytes) => bytes) : undefined,
  );
  return { token: tokenFor(flags, need), tls: (ca ?? cert ?? key) && { ca, cert, key } };
}

export async function withClient<T>(
  flags: ServerFlags,
  need: 'read' | 'admin',
  use: (client: RpcClient) => Promise<T>,
): Promise<T> {
  const { RpcClient } = await import('../client/rpc-client.js');
  const client = new RpcClient(flags.server, remoteOptionsOf(flags, need));
  try {
    return await use(client);
  } catch (error) {
    throw withTokenAdvice(error);
  } finally {
    client.close();
  }
}

/** The server can only speak of headers. */
export function withTokenAdvice(cause: unknown): CrldError {
  const error = toCrldError(cause);
  if (error.code !== 'UNAUTHENTICATED' && error.code !== 'PERMISSION_DENIED') return error;
  return new CrldError(error.code, `${error.message} Set CRLD_ADMIN_TOKEN or CRLD_READ_TOKEN, or pass --token-file.`, {
    cause,
  });
}

/** The least token that will do. The one that a local server wrote never leaves this machine. */
function tokenFor({ server, tokenFile }: ServerFlags, need: 'read' | 'admin'): string | undefined {
  if (tokenFile) return readTokens({ file: tokenFile })[0];
  const { env } = process;
  const fromEnvironment = (name: string) => readTokens({ text: env[name], file: env[`${name}_FILE`] })[0];
  const token =
    (need === 'read' ? fromEnvironment('CRLD_READ_TOKEN') : undefined) ?? fromEnvironment('CRLD_ADMIN_TOKEN');
  const isLocal = isLoopback(URL.parse(server)?.hostname ?? '');
  return (
    token ?? (isLocal && existsSync(localAdminTokenFile()) ? readTokens({ file: localAdminTokenFile() })[0] : undefined)
  );
}
