import { once } from 'node:events';
import type { Command } from 'commander';
import { parseCertificate } from '../../../pki/certificates/certificate.js';
import { formatSerial } from '../../../pki/certificates/serial.js';
import { type Crl, parseCrl } from '../../../pki/crls/crl.js';
import { EntryCursor } from '../../../pki/crls/entries.js';
import { unpack, wrongKind } from '../../../pki/files/unpack.js';
import { formatCount } from '../../../pki/text.js';
import { formatTime } from '../../../pki/time.js';
import { jsonOption, readInput } from '../../arguments.js';
import { print, printJson, printTable } from '../../output.js';
import { certificateFacts, crlFacts, rowsOf } from './facts.js';

const ENTRIES_SHOWN = 20;
const ENTRIES_PER_WRITE = 2000;

export function addInspectCommand(program: Command): void {
  program
    .command('inspect')
    .description('print a CRL, a certificate or a bundle; no signature is checked')
    .argument('<file>', 'DER, PEM, base64 or PKCS#7; - for standard input')
    .option('--all', `list every entry of a CRL, not the first ${ENTRIES_SHOWN}`)
    .addOption(jsonOption())
    .action(inspect);
}

async function inspect(file: string, { all, json }: { all?: boolean; json?: boolean }): Promise<void> {
  const limit = all ? Infinity : ENTRIES_SHOWN;
  const items = readInput(file, (bytes) => {
    const contents = unpack(bytes);
    if (contents.certificates.length + contents.crls.length === 0) throw wrongKind(contents, 'a certificate or a CRL');
    return [
      ...contents.certificates.map((der) => ({ facts: certificateFacts(parseCertificate(der)), crl: undefined })),
      ...contents.crls.map(parseCrl).map((crl) => ({ facts: crlFacts(crl), crl })),
    ];
  });

  if (json) {
    const described = items.map(({ facts, crl }) => ({ ...facts, entries: crl && [...entriesOf(crl, limit)] }));
    return printJson(described.length === 1 ? described[0] : described);
  }
  for (const [index, { facts, crl }] of items.entries()) {
    print(...(index > 0 ? [''] : []), facts.type === 'crl' ? 'CRL' : 'Certificate');
    printTable(rowsOf(facts, Date.now()), '  ');
    if (crl && facts.type === 'crl' && facts.size > 0) await printEntries(crl, limit, facts.size);
  }
}

function* entriesOf(crl: Crl, limit: number) {
  const cursor = new EntryCursor(crl);
  for (let count = 0; count < limit && cursor.next(); count++) {
    const { serial, revokedAt, reason } = cursor.toEntry();
    yield { serial: formatSerial(serial), revokedAt: formatTime(revokedAt), reason };
  }
}

/** Line by line, so that a million entries never sit in memory. */
async function printEntries(crl: Crl, limit: number, size: number): Promise<void> {
  const width = Math.max(6, ...[...entriesOf(crl, ENTRIES_PER_WRITE)].map(({ serial }) => serial.length));
  const lines = ['', `  ${'SERIAL'.padEnd(width)}  ${'REVOKED AT'.padEnd(20)}  REASON`];
  for (const { serial, revokedAt, reason } of entriesOf(crl, limit)) {
    if (lines.push(`  ${serial.padEnd(width)}  ${revokedAt}  ${reason}`) < ENTRIES_PER_WRITE) continue;
    print(...lines.splice(0));
    if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
  }
  print(...lines, ...(size > limit ? [`  … and ${formatCount(size - limit)} more; --all lists them`] : []));
}
