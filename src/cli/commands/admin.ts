// The commands that need the admin token: `crld import`, `crld fetch` and `crld reset`.
import type { Command } from 'commander';
import type { RpcClient } from '../../client/rpc-client.js';
import { type Failure, toFailure } from '../../errors/crld-error.js';
import { AdminDefinition as CrldAdmin } from '../../gen/crld/v1/admin.js';
import { AdminDefinition } from '../../gen/tokenserver/admin/admin.js';
import {
  CertificateAuthoritiesDefinition as Authorities,
  type FetchCRLResponse,
} from '../../gen/tokenserver/admin/certificate_authorities.js';
import { formatCount } from '../../pki/text.js';
import { formatTime, HOUR } from '../../pki/time.js';
import { jsonOption } from '../arguments.js';
import { type ServerFlags, withClient, withServerOptions, withTokenAdvice } from '../connection.js';
import { exitCodeFor, exitWith } from '../exit.js';
import { print, printJson, printTable, type Row, warn, withProgress } from '../output.js';

type Flags = ServerFlags & { readonly json?: boolean; readonly force?: boolean };
type Fetched = { ca: string; error?: Failure } & Partial<FetchCRLResponse>;

/** The CLI can wait this long because the server gives each download a deadline of its own. */
const LONG_TIMEOUT = { timeout: 6 * HOUR };

export function addAdminCommands(program: Command): void {
  const command = (name: string, description: string) =>
    program.command(name).description(description).addOption(jsonOption());

  withServerOptions(command('import', 'make the server read its config now')).action((flags: Flags) =>
    withClient(flags, 'admin', (client) => importConfig(client, flags)),
  );

  withServerOptions(
    command('fetch [ca]', "make the server fetch a CA's CRLs now, or every CA's").option(
      '--force',
      'download even what has not changed',
    ),
  ).action((ca: string | undefined, flags: Flags) =>
    withClient(flags, 'admin', async (client) => {
      const names = ca === undefined ? (await client.call(Authorities, 'listCAs', {})).cn : [ca];
      await fetchAll(client, names, flags, (cn) =>
        client.call(Authorities, 'fetchCRL', { cn, force: flags.force ?? false }, LONG_TIMEOUT),
      );
    }),
  );

  withServerOptions(command('reset <ca>', 'fetch, and this once accept lower CRL numbers and other scopes')).action(
    (ca: string, flags: Flags) =>
      withClient(flags, 'admin', (client) =>
        fetchAll(client, [ca], flags, () => client.call(CrldAdmin, 'resetCA', { ca }, LONG_TIMEOUT)),
      ),
  );
}

async function importConfig(client: RpcClient, { json }: Flags): Promise<void> {
  const imported = await client.call(AdminDefinition, 'importCAConfigs', {}, LONG_TIMEOUT);
  if (json) return printJson(imported);
  warn(...imported.warnings);
  const rows = (['added', 'updated', 'removed'] as const).flatMap((change) =>
    imported[change].map((ca) => [change, ca]),
  );
  print(`Imported revision ${imported.revision}${rows.length > 0 ? ':' : '. No CA changed.'}`);
  printTable(rows, '  ');
}

/** Fetches the CAs concurrently, so that a dead origin holds up no other CA, and prints the results. */
async function fetchAll(
  client: RpcClient,
  names: readonly string[],
  { json }: Flags,
  fetchOne: (ca: string) => Promise<FetchCRLResponse>,
): Promise<void> {
  const pending = new Set(names);
  const activity = async () => {
    const [cn = ''] = pending;
    const status = await client.call(Authorities, 'getCAStatus', { cn }).catch(() => undefined);
    return `${cn}${pending.size > 1 ? ` and ${pending.size - 1} more` : ''}, ${status?.health?.activity || 'waiting'}`;
  };
  const fetch = (ca: string): Promise<Fetched> =>
    fetchOne(ca)
      .then(
        (response) => ({ ca, ...response }),
        (error) => ({ ca, error: toFailure(withTokenAdvice(error)) }),
      )
      .finally(() => pending.delete(ca));
  const results = await withProgress('Fetching', activity, () => Promise.all(names.map(fetch)));

  if (json) printJson(results);
  else {
    if (results.some(({ error }) => !error)) printTable([['CA', 'RESULT', 'REVOKED', 'ISSUED'], ...results.map(rowOf)]);
    warn(...results.flatMap(({ ca, error }) => (error ? `error: ${ca}: ${error.message} [${error.code}]` : [])));
  }
  exitWith(...results.flatMap(({ error }) => (error ? exitCodeFor(error.code) : [])));
}

function rowOf({ ca, error, changed, crlStatus }: Fetched): Row {
  if (error || !crlStatus) return [ca, error ? 'failed' : 'no CRL'];
  return [
    ca,
    changed ? 'updated' : 'unchanged',
    formatCount(crlStatus.revokedCertsCount),
    formatTime(crlStatus.lastUpdateTime ?? 0),
  ];
}
