import { createRequire } from 'node:module';
import { arch, availableParallelism, cpus, release, totalmem, type } from 'node:os';
import type { Result, Table } from './results.js';
import { ROWS, SCALING } from './rows.js';

export interface Report {
  readonly machine: string;
  /** The load average of the minute before the run. Anything well above zero means that the figures are noisy. */
  readonly loadAverage: number;
  readonly versions: readonly string[];
  readonly seconds: number;
  readonly tables: readonly Table[];
  readonly scaling: readonly Result[];
  /** Experiments that broke, or got a wrong answer. */
  readonly failures: readonly string[];
}

const HEADINGS = ['Row', 'Measured', 'Median', 'Range', 'Ratio', 'Target', 'Met'];

export function describeMachine(): string {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `${availableParallelism()} cores of ${cpus()[0]?.model}, ${memory}, ${type()} ${release()} ${arch()}`;
}

export function ownVersions(): string[] {
  const require = createRequire(import.meta.url);
  const packages = ['crld', '@grpc/grpc-js', '@peculiar/x509'];
  return [
    `Node ${process.versions.node} with OpenSSL ${process.versions.openssl}`,
    ...packages.map((name) => `${name} ${require(`${name}/package.json`).version}`),
  ];
}

export function toMarkdown({ machine, loadAverage, versions, seconds, tables, scaling, failures }: Report): string {
  const targets = [...tables.flatMap(({ results }) => results), ...scaling].flatMap(({ target }) => target ?? []);
  const met = targets.filter((target) => target.met).length;
  return [
    '# crld benchmark',
    [
      `- Machine: ${machine}; load average ${loadAverage.toFixed(1)} at the start`,
      `- Versions: ${versions.join('; ')}`,
      `- ${met} of ${targets.length} targets met, in a run of ${Math.round(seconds)} s`,
      ...failures.map((failure) => `- **Failed:** ${failure}`),
    ].join('\n'),
    ...tables.flatMap((table) => [`## ${titleOf(table)}`, markdownTable(table.results)]),
    ...(scaling.length > 0 ? [`## From ${SCALING.from} to ${SCALING.to}`, markdownTable(scaling)] : []),
  ].join('\n\n');
}

function titleOf({ workload: { name, entries, sequential }, crlSize, repetitions }: Table): string {
  const serials = `${format(entries)} ${sequential ? 'sequential' : 'random'} serials in ${format(crlSize / 1e6)} MB`;
  return `${name}: ${serials}, ${repetitions === 1 ? 'one run' : `${repetitions} runs`}`;
}

function markdownTable(results: readonly Result[]): string {
  const body = results.map((result, at) => [
    result.row === results[at - 1]?.row ? '' : ROWS[result.row],
    ...cellsOf(result),
  ]);
  const widths = HEADINGS.map((_, column) => Math.max(...[HEADINGS, ...body].map((row) => row[column]?.length ?? 0)));
  return [HEADINGS, widths.map((width) => '-'.repeat(width)), ...body]
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(' | ')} |`)
    .join('\n');
}

function cellsOf({ label, median, samples, unit, ratio, target }: Result): string[] {
  const bound = target && ('atMost' in target ? `≤ ${format(target.atMost)}` : `≥ ${format(target.atLeast)}`);
  return [
    label,
    `${format(median)} ${unit}`,
    samples.length > 1 ? `${format(Math.min(...samples))}–${format(Math.max(...samples))}` : '',
    ratio ? `${format(ratio.value)}× ${ratio.of}` : '',
    bound ? `${bound}${ratio ? '×' : ` ${unit}`}` : '',
    target ? (target.met ? 'yes' : '**no**') : '',
  ];
}

function format(value: number): string {
  return value.toLocaleString('en-US', value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}
