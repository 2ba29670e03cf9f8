// Everything the CLI writes goes through here, where other people's text loses its control characters.
import { styleText } from 'node:util';
import { toHex } from '../pki/bytes.js';
import { printable } from '../pki/text.js';

const COLOURS: Readonly<Record<string, 'green' | 'red' | 'yellow'>> = {
  good: 'green',
  ok: 'green',
  valid: 'green',
  revoked: 'red',
  invalid: 'red',
  stale: 'red',
  failing: 'red',
  lagging: 'red',
  'not-ready': 'red',
  unknown: 'yellow',
  expiring: 'yellow',
};

/** A table cell that is coloured on a terminal. */
export interface Verdict {
  readonly verdict: string;
}
export type Row = readonly (string | Verdict)[];

export function print(...lines: readonly string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

/** To standard error. */
export function warn(...lines: readonly string[]): void {
  process.stderr.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

export function printJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, asJson, 2)}\n`);
}

/** Large integers become decimal text, and bytes hex. */
function asJson(this: Record<string, unknown>, name: string, value: unknown): unknown {
  const original = this[name];
  return original instanceof Uint8Array ? toHex(original) : typeof value === 'bigint' ? String(value) : value;
}

export function printTable(rows: readonly Row[], indent = ''): void {
  const textOf = (cell: string | Verdict) => printable(typeof cell === 'string' ? cell : cell.verdict);
  const widths: number[] = [];
  for (const row of rows)
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, textOf(cell).length);

  const hasColours = process.stdout.isTTY && process.stdout.hasColors();
  const format = (cell: string | Verdict, column: number) => {
    const text = textOf(cell);
    const colour = hasColours && typeof cell !== 'string' && COLOURS[cell.verdict];
    return (colour ? styleText(colour, text) : text) + ' '.repeat((widths[column] ?? 0) - text.length);
  };
  process.stdout.write(rows.map((row) => `${indent}${row.map(format).join('  ').trimEnd()}\n`).join(''));
}

/** Shows what slow work is doing, on a terminal only, and clears the line when it is done. */
export async function withProgress<T>(
  label: string,
  activity: () => string | Promise<string>,
  work: () => Promise<T>,
): Promise<T> {
  const { stderr } = process;
  if (!stderr.isTTY) return work();
  const started = performance.now();
  let done = false;
  const timer = setInterval(async () => {
    const doing = await activity();
    const line = printable(`${label}: ${doing || 'working'} (${Math.round((performance.now() - started) / 1000)}s)`);
    if (!done) stderr.write(`\r\x1b[K${line.slice(0, (stderr.columns || 80) - 1)}`);
  }, 400);
  try {
    return await work();
  } finally {
    done = true;
    clearInterval(timer);
    stderr.write('\r\x1b[K');
  }
}
