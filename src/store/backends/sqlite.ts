import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { CrldError, toCrldError } from '../../errors/crld-error.js';
import { sameBytes } from '../../pki/bytes.js';
import type { Document, DocumentStore, Key, Transaction } from '../document-store.js';
import { FORMAT, requireKnownFormat } from '../format.js';
import { IN_MEMORY, SqliteConnection } from './sqlite-connection.js';
import { areUnchanged, filesAt, type SqliteFiles } from './sqlite-files.js';
import { requireFits, untilUncontended } from './support.js';

/** A restore takes several steps. It is taken to be over when the files have been left alone for this many milliseconds. */
const QUIET = 200;
/** A server that is already at work on the new files may never leave them alone. */
const MAX_WAITS = 10;

/** Something that a transaction read has since changed. */
class Overtaken extends Error {}

export async function openSqlite(given: string, { create }: { create: boolean }): Promise<DocumentStore> {
  if (!create && !existsSync(given)) {
    throw new CrldError(
      'STORE_UNAVAILABLE',
      `There is no store at ${given}. Check the path, or start "crld serve" first.`,
    );
  }
  // The path is looked at again later, when the process may be in another folder.
  const path = given === IN_MEMORY ? given : resolve(given);
  return guarded(path, () => {
    if (create && path !== IN_MEMORY && !existsSync(path)) {
      mkdirSync(dirname(path), { recursive: true });
      // The config in it may hold credentials. SQLite gives its other files the same mode.
      closeSync(openSync(path, 'a', 0o640));
    }
    return new SqliteStore(new SqliteConnection(path, create ? 'creator' : 'reader'), path, create);
  });
}

/**
 * No lock is held across an `await`: a transaction notes what it read, and checks that again as it commits.
 * Each operation goes to the files that lie at the path now, so the store follows a restore.
 */
class SqliteStore implements DocumentStore {
  private closing: Promise<void> | undefined;
  private reopening: Promise<void> | undefined;

  constructor(
    private connection: SqliteConnection | undefined,
    private readonly path: string,
    private readonly isWriter: boolean,
  ) {}

  getMany(keys: readonly Key[]): Promise<(Uint8Array | undefined)[]> {
    return this.run((connection) => keys.map((key) => connection.read(key)));
  }

  async put(document: Document): Promise<void> {
    requireFits(document);
    await this.run((connection) => connection.write(document));
  }

  delete(keys: readonly Key[]): Promise<void> {
    return this.transaction(async (transaction) => {
      for (const key of keys) transaction.delete(key);
    });
  }

  list(kind: string, parent: Key): Promise<string[]> {
    return this.run((connection) => connection.list(kind, parent));
  }

  transaction<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return guarded(this.path, async () => {
      const seen: { key: Key; data: Uint8Array | undefined }[] = [];
      const writes: ((connection: SqliteConnection) => void)[] = [];
      const result = await work({
        getMany: async (keys) => {
          const found = await this.getMany(keys);
          for (const [index, key] of keys.entries()) seen.push({ key, data: found[index] });
          return found;
        },
        put: (document) => {
          requireFits(document);
          writes.push((connection) => connection.write(document));
        },
        delete: (key) => void writes.push((connection) => connection.remove(key)),
      });
      await this.onCurrentFiles((connection) =>
        connection.atomically(writes.length > 0 ? 'BEGIN IMMEDIATE' : 'BEGIN', () => {
          for (const { key, data } of seen) {
            const now = connection.read(key);
            if (now && data ? !sameBytes(now, data) : now !== data) throw new Overtaken('too many writers at once');
          }
          for (const write of writes) write(connection);
        }),
      );
      return result;
    });
  }

  close(): Promise<void> {
    // The operations that wait for a reopening hear of its failure.
    this.closing ??= Promise.allSettled([this.reopening]).then(() => this.disconnect());
    return this.closing;
  }

  /** Every operation blocks for a moment, so the event loop gets a turn before each. */
  private async run<T>(operation: (connection: SqliteConnection) => T): Promise<T> {
    await nextTurn();
    return guarded(this.path, () => this.onCurrentFiles(operation));
  }

  private async onCurrentFiles<T>(operation: (connection: SqliteConnection) => T): Promise<T> {
    for (;;) {
      if (this.closing) throw new CrldError('CLOSED', 'The store has been closed.');
      if (this.connection?.isCurrent()) return operation(this.connection);
      this.reopening ??= this.reopen().finally(() => {
        this.reopening = undefined;
      });
      await this.reopening;
    }
  }

  private async reopen(): Promise<void> {
    const { path } = this;
    const files = await settledFilesAt(path);
    if (!files.database) {
      throw new CrldError(
        'STORE_UNAVAILABLE',
        `The store at ${path} has been deleted or moved. Put it or a backup there, or restart "crld serve" to make a new one.`,
      );
    }
    if (this.connection?.hasLeftItsLog(files)) {
      throw new CrldError(
        'STORE_UNAVAILABLE',
        `The store at ${path} has been replaced, but the old one's write-ahead log is still beside it. Stop the server, delete the -wal and -shm files, and restore the backup again.`,
      );
    }
    await this.disconnect();
    const connection = new SqliteConnection(path, this.isWriter ? 'writer' : 'reader');
    try {
      const format = connection.read(FORMAT.key);
      if (format) requireKnownFormat(format, `sqlite:${path}`);
    } catch (error) {
      await connection.close();
      throw error;
    }
    this.connection = connection;
  }

  private async disconnect(): Promise<void> {
    const { connection } = this;
    this.connection = undefined;
    await connection?.close();
  }
}

async function settledFilesAt(path: string): Promise<SqliteFiles> {
  let files = filesAt(path);
  for (let waits = 0; waits < MAX_WAITS; waits++) {
    const before = files;
    await sleep(QUIET);
    files = filesAt(path);
    if (areUnchanged(files, before)) break;
  }
  return files;
}

async function guarded<T>(path: string, operation: () => T | Promise<T>): Promise<T> {
  try {
    return await untilUncontended(operation, isContention);
  } catch (error) {
    throw toCrldError(error, 'STORE_UNAVAILABLE', `The SQLite store ${path} failed`);
  }
}

function isContention(error: unknown): boolean {
  return (
    error instanceof Overtaken ||
    (error instanceof Error && 'code' in error && /^SQLITE_(BUSY|LOCKED)/.test(String(error.code)))
  );
}
