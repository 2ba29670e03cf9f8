import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CrldError } from '../errors/crld-error.js';

const FILE_NAMES = ['crld.yaml', 'crld.yml', 'crld.json', 'tokenserver.cfg'];

/** The URL of the config that `location` stands for: a file, a folder holding one, or an https URL. */
export function locateConfig(location: string): string {
  if (/^https:\/\//i.test(location) && URL.parse(location)) return location;
  if (/^\w{2,}:\/\//.test(location)) {
    throw new CrldError(
      'INVALID_ARGUMENT',
      'A config decides whom to trust, so it must be a file, a folder or an https URL.',
    );
  }
  const found = findConfigFile(location);
  if (found) return pathToFileURL(found).href;
  const what = statSync(location, { throwIfNoEntry: false }) ? `${FILE_NAMES.join(', ')} in` : 'config at';
  throw new CrldError(
    'FILE_ERROR',
    `There is no ${what} ${resolve(location)}. Pass --config, or make one with "crld add".`,
  );
}

export function findConfigFile(location: string): string | undefined {
  const stats = statSync(location, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats && location;
  return FILE_NAMES.map((name) => join(location, name)).find((path) => statSync(path, { throwIfNoEntry: false }));
}
