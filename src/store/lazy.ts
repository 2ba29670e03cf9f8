import type { DocumentStore } from './document-store.js';

/** A store that is opened, and perhaps created, only when it is first used. */
export function openOnFirstUse(open: () => Promise<DocumentStore>): DocumentStore {
  let opening: Promise<DocumentStore> | undefined;
  const opened = () => {
    opening ??= open();
    return opening;
  };
  return {
    getMany: async (keys) => (await opened()).getMany(keys),
    put: async (document) => (await opened()).put(document),
    delete: async (keys) => (await opened()).delete(keys),
    list: async (kind, parent) => (await opened()).list(kind, parent),
    transaction: async (work, options) => (await opened()).transaction(work, options),
    // Whoever used the store has heard that it failed to open.
    close: async () => (await opening?.catch(() => undefined))?.close(),
  };
}
