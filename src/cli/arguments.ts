import { readFileSync } from 'node:fs';
import { InvalidArgumentError, Option } from 'commander';
import { inContext, messageOf, toCrldError } from '../errors/crld-error.js';
import { parseDuration } from '../revocation/duration.js';

export const jsonOption = () => new Option('--json', 'print JSON');
export const configOption = () =>
  new Option('--config <path>', 'a file, a folder holding one, or an https URL')
    .env('CRLD_CONFIG')
    .default('.', 'this folder');

/** Collects the values of an option that may be given more than once. */
export const repeated = (value: string, earlier: readonly string[] = []): string[] => [...earlier, value];

export function durationArgument(text: string): number {
  try {
    return parseDuration(text);
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}

export function portArgument(text: string): number {
  if (/^\d+$/.test(text) && Number(text) < 65_536) return Number(text);
  throw new InvalidArgumentError('A port is a number from 0 to 65535.');
}

/** Parses a time. One with no zone is UTC, as all times in certificates are. */
export function timeArgument(text: string): Date {
  const [, date, time = '00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/i.exec(text) ?? [];
  const parsed = new Date(`${date}T${time}${zone}`);
  // Date would quietly take 30 February for 2 March.
  if (!Number.isNaN(parsed.getTime()) && new Date(`${date}`).toISOString().startsWith(`${date}`)) return parsed;
  throw new InvalidArgumentError('Write a time such as 2025-03-01 or 2025-03-01T12:00:00Z.');
}

/** Reads and decodes a file, or standard input if the path is `-`. Any error names the path. */
export function readInput<T>(path: string, decode: (bytes: Buffer) => T): T {
  try {
    return decode(readBytes(path));
  } catch (error) {
    throw inContext(path, error);
  }
}

function readBytes(path: string): Buffer {
  try {
    return readFileSync(path === '-' ? 0 : path);
  } catch (error) {
    throw toCrldError(error, 'FILE_ERROR', 'Cannot read it');
  }
}
