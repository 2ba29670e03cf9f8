import { CrldError } from '../errors/crld-error.js';
import type { DocumentStore } from './document-store.js';
import { FORMAT, requireKnownFormat } from './format.js';

/**
 * Opens `sqlite:PATH` or `datastore://PROJECT[/NAMESPACE]`, loading only that driver.
 * @param create makes the store if it is not there, which only a server should do
 */
export async function openStore(url: string, { create }: { create: boolean }): Promise<DocumentStore> {
  const store = await openBackend(url, create);
  try {
    await requireFormat(store, url, create);
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}

/** The file behind a `sqlite:` URL. */
export function sqlitePathOf(url: string): string | undefined {
  return /^sqlite:(?:\/\/)?(.+)$/s.exec(url)?.[1];
}

async function openBackend(url: string, create: boolean): Promise<DocumentStore> {
  const path = sqlitePathOf(url);
  if (path) return (await import('./backends/sqlite.js')).openSqlite(path, { create });
  const [, project, namespace] = /^datastore:\/\/([\w.:-]+)(?:\/([\w.-]*))?$/.exec(url) ?? [];
  if (project) return (await import('./backends/datastore.js')).openDatastore(project, namespace || 'crld');
  throw new CrldError('INVALID_ARGUMENT', 'A store is written sqlite:PATH or datastore://PROJECT/NAMESPACE.');
}

async function requireFormat(store: DocumentStore, url: string, create: boolean): Promise<void> {
  const readFormat = async () => (await store.getMany([FORMAT.key]))[0];
  let format = await readFormat();
  if (format === undefined) {
    const hasCas = (await store.list('CA', [])).length > 0;
    // Another replica may have set the store up in the meantime.
    format = await readFormat();
    if (format === undefined && hasCas) {
      const fix = 'Give crld a namespace of its own: it fills it from the config.';
      throw new CrldError('STORE_FORMAT', `${url} holds CA entities that crld did not write, perhaps LUCI's. ${fix}`);
    }
  }
  if (format !== undefined) requireKnownFormat(format, url);
  else if (create) await store.put(FORMAT);
}
