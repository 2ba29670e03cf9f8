// Evidence as ordinary files, which OpenSSL can check too; see docs/archive.md.
import { CrldError } from '../errors/crld-error.js';

export const MANIFEST = 'evidence.json';
export const CERTIFICATE = 'certificate.pem';
export const ISSUERS = 'ca.pem';

/** The content of evidence.json. It is not signed, so it only says what to check, and proves nothing. */
export interface Manifest {
  readonly at: string;
  readonly crls: readonly { readonly file: string; readonly timeStamp?: string }[];
}

export function parseManifest(text: string): { at: Date; crls: Manifest['crls'] } {
  const refuse = () => new CrldError('MALFORMED', 'This is not a manifest that "crld evidence export" wrote.');
  let manifest: Partial<Manifest> | null;
  try {
    manifest = JSON.parse(text);
  } catch {
    throw refuse();
  }
  const at = new Date(manifest?.at ?? Number.NaN);
  // Plain names only, so that a manifest cannot have files read from outside its folder.
  const isName = (name: unknown) => typeof name === 'string' && /^\w[\w.-]*$/.test(name);
  const crls = manifest?.crls;
  if (Number.isNaN(at.getTime()) || !Array.isArray(crls)) throw refuse();
  if (!crls.every((crl) => isName(crl?.file) && (crl.timeStamp === undefined || isName(crl.timeStamp)))) throw refuse();
  return { at, crls };
}
