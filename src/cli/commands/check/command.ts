import { createInterface } from 'node:readline/promises';
import type { Command } from 'commander';
import pLimit from 'p-limit';
import { type CertificateStatus, verdictOf } from '../../../checker/certificate-check.js';
import { describeAnswer } from '../../../checker/describe-answer.js';
import type { RpcClient } from '../../../client/rpc-client.js';
import { CrldError } from '../../../errors/crld-error.js';
import { RevocationDefinition as Revocation } from '../../../gen/crld/v1/revocation.js';
import type { Certificate } from '../../../pki/certificates/certificate.js';
import { askEveryReading, formatSerial, type SerialReading } from '../../../pki/certificates/serial.js';
import { judgeLeaves, leavesOf, SEVERITY } from '../../../pki/files/leaves.js';
import { type NonEmpty, readCertificates } from '../../../pki/files/read.js';
import { fromAnswer } from '../../../rpc/answer.js';
import { jsonOption, readInput, repeated, timeArgument } from '../../arguments.js';
import { type ServerFlags, withClient, withServerOptions } from '../../connection.js';
import { EXIT_BY_STATUS, exitWith } from '../../exit.js';
import { printJson, printTable, warn } from '../../output.js';
import type { Judge, SerialAnswer } from './judge.js';

interface Flags extends ServerFlags {
  readonly ca?: string;
  readonly serial?: string;
  readonly issuer?: string;
  readonly crl?: string[];
  readonly at?: Date;
  readonly json?: boolean;
}

type Result = CertificateStatus & {
  readonly file?: string;
  readonly serial: string;
  readonly warnings?: readonly string[];
};

const CONCURRENT_QUESTIONS = 8;

export function addCheckCommand(program: Command): void {
  const command = program
    .command('check')
    .description('say whether certificates, or a serial, are revoked')
    .argument('[cert...]', 'certificate files')
    .option('--ca <name>', 'the CA of --serial')
    .option('--serial <serial>', 'hex or decimal, in place of a certificate')
    .option('--issuer <file>', "with no server: the CA's certificate")
    .option('--crl <file-or-url...>', "with no server: the CA's CRLs", repeated)
    .option('--at <time>', "answer for this time: from the server's archive, or from --crl", timeArgument)
    .addOption(jsonOption());
  withServerOptions(command).action(check);
}

async function check(files: string[], flags: Flags): Promise<void> {
  const { serial, issuer, crl, at } = flags;
  const problem = usageProblem(files, flags);
  if (problem) throw new CrldError('INVALID_ARGUMENT', problem);
  const inputs = files.map((file) => ({ file, certificates: readInput(file, readCertificates) }));
  const askAll = async (judge: Judge): Promise<Result[]> =>
    serial === undefined
      ? (await pLimit(CONCURRENT_QUESTIONS).map(inputs, (input) => checkFile(input, judge))).flat()
      : [await checkSerial(serial, judge)];
  const sample = inputs[0] && leavesOf(inputs[0].certificates).toSorted((a, b) => Number(a.isCa) - Number(b.isCa))[0];
  const results =
    issuer && crl
      ? await (await import('./offline.js')).withOfflineJudge({ issuer, crls: crl, at, sample }, askAll)
      : await withClient(flags, 'read', (client) => askAll(remoteJudge(client, flags)));

  if (flags.json) printJson(jsonOf(results, files.length));
  else {
    const isBundle = (file: string) => inputs.some((input) => input.file === file && input.certificates.length > 1);
    const labelOf = ({ file, subject, serial }: Result) =>
      file && isBundle(file) ? `${file} (${subject})` : (file ?? serial);
    printTable(results.map((result) => [labelOf(result), { verdict: result.status }, describeAnswer(result)]));
  }
  exitWith(...results.map(({ status }) => EXIT_BY_STATUS[status]));
}

async function checkFile(
  { file, certificates }: { file: string; certificates: NonEmpty<Certificate> },
  judge: Judge,
): Promise<Result[]> {
  return (await judgeLeaves(certificates, judge.certificate, verdictOf)).map(({ certificate, answer }) => ({
    file,
    subject: certificate.subject.toString(),
    serial: formatSerial(certificate.serial),
    ...answer,
  }));
}

/** One file or serial gives one object, whose status is the worst of those in it. */
function jsonOf(results: readonly Result[], fileCount: number): unknown {
  if (fileCount > 1) return results;
  const [worst] = results.toSorted((a, b) => SEVERITY[b.status] - SEVERITY[a.status]);
  return results.length > 1 ? { ...worst, leaves: results } : worst;
}

function usageProblem(files: readonly string[], { ca, serial, issuer, crl, at }: Flags): string | undefined {
  if (files.length > 0 === (serial !== undefined)) return 'Give either certificate files, or --ca and --serial.';
  if (!issuer !== !crl) return 'With no server, give both --issuer and --crl.';
  if (serial !== undefined && !issuer && ca === undefined)
    return '--serial needs --ca, since a serial means nothing without its CA.';
  if (ca !== undefined && (serial === undefined || issuer))
    return '--ca goes with --serial and a server. A certificate names its own CA.';
  return at && !issuer && serial !== undefined
    ? 'The archive answers for a certificate, not for a serial alone.'
    : undefined;
}

function remoteJudge(client: RpcClient, { ca = '', at }: Flags): Judge {
  return {
    async certificate(certificate) {
      if (at) return (await (await import('../evidence/export.js')).askAboutThePast(client, certificate, at)).answer;
      return fromAnswer(await client.call(Revocation, 'checkCertificate', { certificate: certificate.der }));
    },
    async serial(serial) {
      const {
        answers: [answer],
        warnings,
      } = await client.call(Revocation, 'checkSerials', { ca, serials: [formatSerial(serial)] });
      if (!answer) throw new CrldError('INTERNAL', 'The server gave no answer.');
      return { answer: fromAnswer({ ...answer, ca }), warnings };
    },
  };
}

/** Bare digits are tried as decimal and as hex, and the user is asked only if it matters. */
async function checkSerial(text: string, judge: Judge): Promise<Result> {
  const readings = await askEveryReading(text, judge.serial);
  const { label, answer } = readings.length === 1 && readings[0] ? readings[0] : await chooseReading(text, readings);
  const warnings = answer.answer.status === 'good' ? answer.warnings : [];
  warn(...warnings.map((warning) => `warning: ${warning}`));
  return { serial: label, ...answer.answer, ...(warnings.length > 0 && { warnings }) };
}

async function chooseReading(
  text: string,
  readings: readonly SerialReading<SerialAnswer>[],
): Promise<SerialReading<SerialAnswer>> {
  const both = readings
    .map(({ base, label, answer }) => `as ${base} (${label}) it is ${answer.answer.status}`)
    .join(', and ');
  const reply = await askOnTerminal(`Read ${both}. Is ${text.trim()} decimal or hex? `);
  const chosen = readings.find(({ base }) => reply !== '' && base.startsWith(reply));
  if (chosen) return chosen;
  throw new CrldError(
    'AMBIGUOUS_SERIAL',
    `Which did you mean? Read ${both}. Give it with 0x. OpenSSL prints serials in hex.`,
  );
}

async function askOnTerminal(question: string): Promise<string> {
  if (!process.stdin.isTTY || !process.stderr.isTTY) return '';
  const terminal = createInterface(process.stdin, process.stderr);
  const reply = await terminal.question(question).catch(() => '');
  terminal.close();
  return reply.trim().toLowerCase();
}
