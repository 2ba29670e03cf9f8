import { type Command, Option } from 'commander';
import { Poller } from '../../../checker/poller.js';
import type { Registry } from '../../../checker/registry.js';
import { CrldError, fromFailure } from '../../../errors/crld-error.js';
import { SECOND } from '../../../pki/time.js';
import { jsonOption } from '../../arguments.js';
import { remoteOptionsOf, type ServerFlags, withServerOptions } from '../../connection.js';
import { exitCodeFor, exitWith } from '../../exit.js';
import { print, printJson, warn } from '../../output.js';
import { nextStopSignal } from '../serve.js';
import type { ExportOptions, ExportReport } from './exporter.js';

interface Flags extends ServerFlags, ExportOptions {
  readonly store?: string;
  readonly watch?: boolean;
  readonly json?: boolean;
}

/** A server tells of changes at once. A store has to be asked. */
const POLL_INTERVAL = 2 * SECOND;
/** Between passes that no change prompts: they put back a deleted file, and notice a CRL that has expired. */
const PASS_INTERVAL = 30 * SECOND;

export function addExportCommand(program: Command): void {
  const command = program
    .command('export')
    .description('write the CRLs as a PEM bundle and an OpenSSL hashed folder')
    .requiredOption('--out <dir>', 'the folder for crls.pem and the HASH.rN files')
    .option('--ca <name>', 'only this CA')
    .option('--no-deltas', 'leave out delta CRLs, for a server that misreads them')
    .option('--watch', 'keep running, and write again on every change')
    .option('--exec <command>', 'a shell command to run after each change, such as "nginx -s reload"')
    .addOption(new Option('--store <url>', 'read sqlite:PATH or datastore://PROJECT/NAMESPACE, and not a server'))
    .addOption(jsonOption());
  withServerOptions(command).action((flags: Flags) => {
    if (flags.store && command.getOptionValueSource('server') === 'cli')
      throw new CrldError('INVALID_ARGUMENT', 'Give --server or --store, not both.');
    return runExport(flags);
  });
}

async function runExport(flags: Flags): Promise<void> {
  const [{ connect }, { exportOnce }] = await Promise.all([
    import('../../../client/connect.js'),
    import('./exporter.js'),
  ]);
  const crld = await connect(flags.store ?? flags.server, {
    ...(!flags.store && remoteOptionsOf(flags, 'read')),
    cacheDuration: POLL_INTERVAL,
    // A single pass reports its own failures. A watch must also say when it has stopped hearing of changes.
    onError: flags.watch ? undefined : () => undefined,
  });
  const pass = () => exportOnce(crld.registry, flags);
  try {
    if (flags.watch) return await watch(crld.registry, pass, flags);
    const report = await pass();
    show(report, flags);
    exitWith(...report.errors.map(({ code }) => exitCodeFor(code)));
  } finally {
    await crld.close();
  }
}

/** Runs until a signal. A pass that fails is tried again soon, and the same news is not told twice in a row. */
async function watch(registry: Registry, pass: () => Promise<ExportReport>, flags: Flags): Promise<void> {
  let lastProblems: string | undefined;
  const passAndShow = async () => {
    const report = await pass();
    const problems = JSON.stringify([report.warnings, report.errors]);
    if (report.changed || report.reloaded || problems !== lastProblems) show(report, flags);
    lastProblems = problems;
    if (report.errors[0]) throw fromFailure(report.errors[0]);
  };
  const poller = new Poller(passAndShow, { cacheDuration: PASS_INTERVAL, onError: () => undefined });
  const nudge = () => poller.nudge();
  // Neither the poller nor the connection keeps a process alive.
  const alive = setInterval(() => undefined, PASS_INTERVAL);
  registry.on('change', nudge).on('catalog', nudge);
  nudge();
  await nextStopSignal();
  poller.stop();
  // Lets a pass under way finish, so that it leaves no draft behind.
  await poller.join().catch(() => undefined);
  clearInterval(alive);
}

function show(report: ExportReport, { json, out }: Flags): void {
  const { warnings, errors } = report;
  warn(...warnings.map((warning) => `warning: ${warning}`));
  warn(...errors.map(({ code, message }) => `error: ${message} [${code}]`));
  if (json) printJson(report);
  else print(...summaryOf(report, out));
}

function summaryOf({ changed, crls, reloaded, errors }: ExportReport, out: string): string[] {
  const count = `${crls} CRL${crls === 1 ? '' : 's'}`;
  return [
    changed ? `Wrote ${count} to ${out}.` : errors.length === 0 && `${out} is up to date, with ${count}.`,
    reloaded && 'Ran the --exec command.',
  ].filter((line) => typeof line === 'string');
}
