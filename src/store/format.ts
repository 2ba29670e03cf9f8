import { CrldError } from '../errors/crld-error.js';
import { asBuffer } from '../pki/bytes.js';
import type { Document } from './document-store.js';

const VERSION = '1';

/** The document that says how a store's other documents are written. */
export const FORMAT: Document = { key: [['CrldFormat', 'version']], data: Buffer.from(VERSION) };

export function requireKnownFormat(stored: Uint8Array, url: string): void {
  const format = asBuffer(stored).toString();
  if (format === VERSION) return;
  const found = JSON.stringify(format.slice(0, 20));
  throw new CrldError(
    'STORE_FORMAT',
    `${url} is in format ${found}, and this crld reads format ${VERSION}. Upgrade crld.`,
  );
}
