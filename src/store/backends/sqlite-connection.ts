import { pathToFileURL } from 'node:url';
import Database from 'libsql';
import { CrldError } from '../../errors/crld-error.js';
import { asBuffer } from '../../pki/bytes.js';
import type { Document, Key } from '../document-store.js';
import { Checkpointer } from './sqlite-checkpointer.js';
import {
  areSameFiles,
  filesAt,
  isOpenInThisProcess,
  isSameFile,
  isUnchanged,
  type SqliteFiles,
} from './sqlite-files.js';

export const IN_MEMORY = ':memory:';

const USE_WAL = 'PRAGMA store.page_size = 16384; PRAGMA store.journal_mode = WAL';
const CREATE_TABLE = `
  CREATE TABLE IF NOT EXISTS store.documents (
    parent TEXT NOT NULL, kind TEXT NOT NULL, name TEXT NOT NULL, data BLOB NOT NULL, UNIQUE (parent, kind, name)
  )`;

/** A reader changes nothing as it opens. A writer turns the log on. A creator also adds the table to an empty file. */
export type Role = 'reader' | 'writer' | 'creator';

/**
 * One opening of the files that lay at a path.
 *
 * The last connection to close copies its log into the database, and deletes the log and index by name. After a
 * restore that would ruin the new files. So the database is attached twice: as `store`, and read-only as `pin`, whose
 * shared lock keeps `store` from being the last. SQLite closes them in that order, at the process's exit too.
 * Attaching also lets us choose when the files close. libsql's `close` leaves that to the garbage collector.
 */
export class SqliteConnection {
  // SQLite's own wait for a lock would block the event loop, so it is off and the store waits instead.
  private readonly database = new Database(IN_MEMORY, { timeout: 0 });
  private readonly statements = new Map<string, Database.Statement>();
  /** In the order of attaching. */
  private readonly attached: string[] = [];
  private checkpointer: Checkpointer | undefined;
  /** As last seen. Undefined for a store in memory. */
  private files: SqliteFiles | undefined;

  /** @param path absolute, or `IN_MEMORY`. The file is never created. */
  constructor(
    private readonly path: string,
    role: Role,
  ) {
    try {
      if (path === IN_MEMORY) this.database.exec(`ATTACH '${IN_MEMORY}' AS store; ${CREATE_TABLE}`);
      else this.openFiles(role);
    } catch (error) {
      this.release(this.attached);
      throw error;
    }
  }

  /** False once the path leads to other files than the open ones. */
  isCurrent(): boolean {
    if (!this.files) return true;
    const found = filesAt(this.path);
    if (!areSameFiles(found, this.files)) return false;
    // SQLite would not notice that the file has been copied over, and would answer from the pages it has cached.
    if (!isUnchanged(found.database, this.files.database)) this.database.exec('PRAGMA shrink_memory');
    this.files = found;
    return true;
  }

  /** True if another database now lies beside this one's log, whose pages SQLite would mix into it. */
  hasLeftItsLog({ database, log }: SqliteFiles): boolean {
    const own = this.files;
    return !isSameFile(database, own?.database) && isSameFile(log, own?.log) && Boolean(log?.size && own?.log?.size);
  }

  read(key: Key): Uint8Array | undefined {
    const query = 'SELECT data FROM store.documents WHERE parent = ? AND kind = ? AND name = ?';
    return (this.statement(query).get(...columnsOf(key)) as { data: Buffer } | undefined)?.data;
  }

  list(kind: string, parent: Key): string[] {
    const query = 'SELECT name FROM store.documents WHERE parent = ? AND kind = ? ORDER BY name';
    return this.statement(query).pluck().all(JSON.stringify(parent), kind).map(String);
  }

  write({ key, data }: Document): void {
    this.noteWrite();
    this.statement('REPLACE INTO store.documents VALUES (?, ?, ?, ?)').run(...columnsOf(key), asBuffer(data));
  }

  remove(key: Key): void {
    this.noteWrite();
    this.statement('DELETE FROM store.documents WHERE parent = ? AND kind = ? AND name = ?').run(...columnsOf(key));
  }

  atomically(begin: 'BEGIN' | 'BEGIN IMMEDIATE', work: () => void): void {
    this.database.exec(begin);
    try {
      work();
      this.database.exec('COMMIT');
    } finally {
      if (this.database.inTransaction) this.database.exec('ROLLBACK');
    }
  }

  /** Tidies the files up only if they are still the ones at the path. */
  async close(): Promise<void> {
    await this.checkpointer?.close();
    this.release(this.isSurelyCurrent() ? this.attached.toReversed() : this.attached);
  }

  private openFiles(role: Role): void {
    const { path, database } = this;
    const before = filesAt(path);
    this.attach('store', 'rw');
    const tables = database.prepare("SELECT name FROM store.sqlite_master WHERE type = 'table'").pluck().all();
    if (tables.length > 0 && !tables.includes('documents'))
      throw new CrldError('STORE_FORMAT', `${path} is another program's database. Give crld a file of its own.`);
    if (tables.length === 0 && role !== 'creator')
      throw new CrldError(
        'STORE_UNAVAILABLE',
        `The store at ${path} is empty. Restore a backup, or start "crld serve".`,
      );
    if (role !== 'reader') database.exec(`${USE_WAL}; ${CREATE_TABLE}`);
    this.attach('pin', 'ro');
    // In WAL mode a power cut can then lose the last publish, but never half of it.
    database.exec('PRAGMA store.synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0');

    this.files = filesAt(path);
    const { log, index } = this.files;
    if (!isSameFile(before.database, this.files.database))
      throw new CrldError('STORE_UNAVAILABLE', `The store at ${path} was replaced while it was opened. Try again.`);
    // Within a process SQLite shares one index for each database file, even an index that has been deleted.
    if (log && (!index || isOpenInThisProcess(index) === false)) {
      throw new CrldError(
        'STORE_UNAVAILABLE',
        `${path}-shm was replaced, and another connection of this process still has the old one open. If this lasts, restart the process.`,
      );
    }
  }

  private attach(name: string, mode: 'rw' | 'ro'): void {
    this.database.exec(`ATTACH ${this.uri(mode)} AS ${name}`);
    this.attached.push(name);
  }

  /** As an SQL literal. */
  private uri(mode: 'rw' | 'ro'): string {
    return `'${pathToFileURL(this.path).href.replaceAll("'", '%27')}?mode=${mode}'`;
  }

  private release(names: readonly string[]): void {
    for (const name of names) this.database.exec(`DETACH ${name}`);
    this.database.close();
  }

  private isSurelyCurrent(): boolean {
    try {
      return this.isCurrent();
    } catch {
      return false;
    }
  }

  private noteWrite(): void {
    if (this.files) this.checkpointer ??= new Checkpointer(this.uri('rw'), () => this.isSurelyCurrent());
    this.checkpointer?.request();
  }

  private statement(sql: string): Database.Statement {
    const statement = this.statements.get(sql) ?? this.database.prepare(sql);
    this.statements.set(sql, statement);
    return statement;
  }
}

function columnsOf(key: Key): string[] {
  return [JSON.stringify(key.slice(0, -1)), ...(key.at(-1) ?? [])];
}
