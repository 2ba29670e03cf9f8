import type { Command } from 'commander';
import { describeAnswer } from '../../../checker/describe-answer.js';
import { onlyLeafOf } from '../../../pki/files/leaves.js';
import { readCertificates } from '../../../pki/files/read.js';
import { formatTime } from '../../../pki/time.js';
import { jsonOption, readInput, repeated, timeArgument } from '../../arguments.js';
import { type ServerFlags, withClient, withServerOptions } from '../../connection.js';
import { EXIT_BY_STATUS, Exit, exitWith } from '../../exit.js';
import { print, printJson, printTable } from '../../output.js';
import { type ChainFlags, chainOptionsOf, readFiles, withChainOptions } from '../verify/chain-flags.js';
import { describeStamp, reportChain } from '../verify/path-tree.js';

type ExportFlags = ServerFlags & { readonly at?: Date; readonly out: string; readonly json?: boolean };
type VerifyFlags = ChainFlags & { readonly tsaAnchor?: string[]; readonly json?: boolean };

export function addEvidenceCommands(program: Command): void {
  const evidence = program.command('evidence').description("export and verify proof of a certificate's past status");

  const exporting = evidence
    .command('export')
    .description('write the certificate, its CA, and the archived CRLs and time stamps for one time')
    .argument('<cert>', 'the certificate')
    .requiredOption('--out <folder>', 'a new or empty folder')
    .option('--at <time>', 'by default now', timeArgument)
    .addOption(jsonOption());
  withServerOptions(exporting).action(runExport);

  const verifying = evidence
    .command('verify')
    .description('check exported evidence offline')
    .argument('<folder>', 'what export wrote');
  withChainOptions(verifying)
    .option('--tsa-anchor <file>', 'require time stamps, from an authority under these', repeated)
    .addOption(jsonOption())
    .action(runVerify);
}

async function runExport(file: string, flags: ExportFlags): Promise<void> {
  const { exportEvidence } = await import('./export.js');
  const { at = new Date(), out } = flags;
  const certificate = readInput(file, (bytes) => onlyLeafOf(readCertificates(bytes)));
  const { answer, files } = await withClient(flags, 'read', (client) => exportEvidence(client, certificate, at, out));
  if (flags.json) printJson({ at, ...answer, files });
  else {
    printTable([[file, { verdict: answer.status }, describeAnswer(answer)]]);
    print(
      files.length > 0
        ? `Wrote ${files.join(', ')} to ${out}.`
        : 'No archived CRL bears on this, so nothing was written.',
    );
  }
  // Evidence of a revocation is a success too.
  exitWith(files.length > 0 ? Exit.Good : answer.status === 'good' ? Exit.Unknown : EXIT_BY_STATUS[answer.status]);
}

async function runVerify(folder: string, flags: VerifyFlags): Promise<void> {
  const { verifyEvidence } = await import('./verify.js');
  const result = await verifyEvidence(
    folder,
    chainOptionsOf(flags),
    flags.tsaAnchor && readFiles(flags.tsaAnchor, readCertificates),
  );
  const notes = result.crls.flatMap(({ file, timeStamp, lacksDelta }) => [
    ...(timeStamp ? describeStamp(file, timeStamp) : [`warning: ${file} has no time stamp`]),
    ...(lacksDelta ? [`warning: ${file} names a delta CRL, and the evidence has none for it`] : []),
  ]);
  reportChain(result, flags.json, [`As of ${formatTime(result.at)}`, ...notes]);
}
