import Database from 'libsql/promise';

/** Milliseconds without a write after which a publish is taken to be over, and the longest that one is waited for. */
const QUIET = 100;
const PATIENCE = 5000;

/** The first step copies the bulk and locks nobody out. The second empties the log. */
const CHECKPOINT = 'PRAGMA store.wal_checkpoint(PASSIVE); PRAGMA store.wal_checkpoint(TRUNCATE)';
/** Whoever writes next would wait for the disk to take the log's new header. This write changes nothing, and waits instead. */
const RESTART_LOG = 'PRAGMA store.user_version = 0';

/**
 * Moves SQLite's write-ahead log into the database. That is where SQLite waits for the disk, tens of milliseconds at
 * a time, so it is done on a connection whose work runs on another thread. That connection has the files open only
 * while it works, so it is never the last to close them.
 */
export class Checkpointer {
  private readonly database = new Database(':memory:', {});
  private timer: NodeJS.Timeout | undefined;
  private firstRequestAt = 0;
  private running: Promise<unknown> = Promise.resolve();

  /**
   * @param uri of the database, as an SQL literal
   * @param isCurrent false once the files have been replaced, when the log belongs to another database
   */
  constructor(
    private readonly uri: string,
    private readonly isCurrent: () => boolean,
  ) {}

  /** After each write. */
  request(): void {
    if (!this.timer) {
      this.firstRequestAt = performance.now();
      this.timer = setTimeout(() => this.start(`${CHECKPOINT}; ${RESTART_LOG}`), QUIET).unref();
    } else if (performance.now() - this.firstRequestAt < PATIENCE) this.timer.refresh();
  }

  /** Leaves the log empty. Readers keep it from being deleted, and a page left in it would spoil a restored backup. */
  async close(): Promise<void> {
    this.start(CHECKPOINT);
    await this.running;
    this.database.close();
  }

  private start(steps: string): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    // One that fails loses nothing: the log stays, and a disk that is full fails the next write too.
    this.running = this.running.then(() => this.run(steps)).catch(() => undefined);
  }

  private async run(steps: string): Promise<void> {
    if (!this.isCurrent()) return;
    try {
      await this.database.exec(`ATTACH ${this.uri} AS store; ${steps}`);
    } finally {
      await this.database.exec('DETACH store');
    }
  }
}
