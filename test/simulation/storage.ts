// All that the simulation knows of a back end.
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import type { DocumentStore } from '../../src/store/document-store.js';
import { openStore } from '../../src/store/open.js';
import { tempFolder } from '../support/environment.js';

export interface Storage {
  /** A connection of its own, as each process has. */
  open(options: { create: boolean }): Promise<DocumentStore>;
  /** Resolves to a function that puts the backup in the store's place. */
  backUp(): Promise<() => Promise<void>>;
  erase(): Promise<void>;
}

export function newStorage(): Storage {
  const path = tempFolder().path('crld.db');
  const erase = async () => {
    for (const suffix of ['', '-wal', '-shm']) rmSync(path + suffix, { force: true });
  };
  return {
    open: (options) => openStore(`sqlite:${path}`, options),
    erase,
    async backUp() {
      // Nothing writes between steps, so the file and its log are a consistent copy.
      const files = [path, `${path}-wal`].filter(existsSync).map((file) => [file, readFileSync(file)] as const);
      return async () => {
        await erase();
        for (const [file, bytes] of files) writeFileSync(file, bytes);
      };
    },
  };
}
