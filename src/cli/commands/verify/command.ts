import type { Command } from 'commander';
import type { ValidateChainOptions } from '../../../chain/validate-chain.js';
import { knownStatusOf } from '../../../checker/known-status.js';
import { readCertificates } from '../../../pki/files/read.js';
import { jsonOption } from '../../arguments.js';
import { remoteOptionsOf, type ServerFlags, withServerOptions } from '../../connection.js';
import { type ChainFlags, chainOptionsOf, readFiles, withChainOptions } from './chain-flags.js';
import { reportChains } from './path-tree.js';

type Flags = ChainFlags & ServerFlags & { readonly hostname?: string; readonly json?: boolean };

export function addVerifyCommand(program: Command): void {
  const command = program
    .command('verify')
    .description("validate a whole chain; with --server, also by that server's CRLs")
    .argument('<cert>', 'the leaf, alone or with its chain');
  withChainOptions(command).option('--hostname <name>', 'require the leaf to be for this host').addOption(jsonOption());
  withServerOptions(command, { optional: true }).action(async (file: string, flags: Flags) => {
    const leaf = Buffer.concat(readFiles([file], readCertificates));
    const options = { ...chainOptionsOf(flags), hostname: flags.hostname };
    const results = await validate(leaf, options, flags.server ? flags : undefined);
    reportChains(Array.isArray(results) ? results.map(({ answer }) => answer) : [results], flags.json);
  });
}

async function validate(leaf: Buffer, options: ValidateChainOptions, server: ServerFlags | undefined) {
  const { validateEachLeaf, withConfiguredCas } = await import('../../../chain/validate-chain.js');
  if (!server) return validateEachLeaf(undefined, leaf, options);
  const { connect } = await import('../../../client/connect.js');
  const crld = await connect(server.server, { ...remoteOptionsOf(server, 'read'), onError: () => undefined });
  try {
    // A server that was asked for and is not there is an error, whatever the policy would let pass.
    await crld.listCAs();
    return await validateEachLeaf(knownStatusOf(crld.registry), leaf, await withConfiguredCas(crld.registry, options));
  } finally {
    await crld.close();
  }
}
