// Which files lie at a store's path. SQLite keeps using the ones it opened, even after they have been deleted.
import { type BigIntStats, existsSync, readdirSync, realpathSync, statSync } from 'node:fs';

export interface SqliteFiles {
  readonly database: BigIntStats | undefined;
  /** The write-ahead log, `-wal`, and its index, `-shm`. */
  readonly log: BigIntStats | undefined;
  readonly index: BigIntStats | undefined;
}

const FILES = ['database', 'log', 'index'] as const;
const OPEN_DESCRIPTORS = '/proc/self/fd';

const stat = (path: string) => statSync(path, { bigint: true, throwIfNoEntry: false });

export function filesAt(path: string): SqliteFiles {
  const database = stat(path);
  // SQLite puts the other two beside the file that a link leads to.
  const target = database ? realpathSync.native(path) : path;
  return { database, log: stat(`${target}-wal`), index: stat(`${target}-shm`) };
}

/** Also true if both are absent. */
export function isSameFile(a: BigIntStats | undefined, b: BigIntStats | undefined): boolean {
  return a?.ino === b?.ino && a?.dev === b?.dev;
}

export function isUnchanged(a: BigIntStats | undefined, b: BigIntStats | undefined): boolean {
  return isSameFile(a, b) && a?.size === b?.size && a?.ctimeNs === b?.ctimeNs;
}

export const areSameFiles = (a: SqliteFiles, b: SqliteFiles) => FILES.every((file) => isSameFile(a[file], b[file]));
export const areUnchanged = (a: SqliteFiles, b: SqliteFiles) => FILES.every((file) => isUnchanged(a[file], b[file]));

/** Undefined where the system does not tell. */
export function isOpenInThisProcess(file: BigIntStats): boolean | undefined {
  if (!existsSync(OPEN_DESCRIPTORS)) return undefined;
  return readdirSync(OPEN_DESCRIPTORS).some((name) => {
    try {
      return isSameFile(stat(`${OPEN_DESCRIPTORS}/${name}`), file);
    } catch {
      // It is some other file, on a mount that is failing.
      return false;
    }
  });
}
