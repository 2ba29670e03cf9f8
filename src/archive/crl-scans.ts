// The archive's two passes over whole CRLs. They are pure, and heavy enough to be run on a worker thread.
import { parseCertificate } from '../pki/certificates/certificate.js';
import { parseCrl } from '../pki/crls/crl.js';
import type { CrlEntry, EntryCursor } from '../pki/crls/entries.js';
import { entriesOfCa } from '../revocation/authenticate.js';
import { findRevocation, forEachEntry } from '../revocation/entries.js';
import { SerialKey } from '../shards/serial-key.js';
import { SerialSet } from '../shards/serial-set.js';

/** Keeps an archive record small. If a CRL drops more serials, none is recorded, and questions read the CRL itself. */
const MAX_DROPPED = 50_000;

/** Certificates and CRLs are DER. */
export interface FindInput {
  readonly serial: bigint;
  readonly certificates: readonly Uint8Array[];
  readonly signerKeyId: string;
  readonly base: Uint8Array;
  readonly delta: Uint8Array | undefined;
}

export function findEntry({ serial, certificates, signerKeyId, base, delta }: FindInput): CrlEntry | undefined {
  const crl = parseCrl(base);
  const { issuer, isOwn } = entriesOfCa(crl, signerKeyId, certificates.map(parseCertificate));
  return findRevocation({ serial, issuer }, crl, delta && parseCrl(delta), isOwn).entry;
}

export interface DroppedInput {
  readonly certificates: readonly Uint8Array[];
  readonly signerKeyId: string;
  readonly older: Uint8Array;
  readonly newer: Uint8Array;
}

/** The hashes of the serials that `older` lists and `newer` does not, or undefined if they are too many. */
export function findDropped({ certificates, signerKeyId, older, newer }: DroppedInput): Uint8Array | undefined {
  const [before, after] = [parseCrl(older), parseCrl(newer)];
  const { issuer, isOwn } = entriesOfCa(before, signerKeyId, certificates.map(parseCertificate));
  const kept = new SerialSet((add) => forEachEntry(after, issuer, (entry) => entry.isRemoval || add(entry), isOwn));
  const key = new SerialKey();
  const hashes: number[] = [];
  const note = (entry: EntryCursor) => {
    key.setEntry(entry);
    if (!kept.hasKey(key) && hashes.length <= MAX_DROPPED) hashes.push(key.hash);
  };
  forEachEntry(before, issuer, note, isOwn);
  return hashes.length > MAX_DROPPED ? undefined : new Uint8Array(Int32Array.from(hashes).buffer);
}

/**
 * Whether a CRL may be the last to list the serial, going by the `dropped` hashes in its record. True if the record has
 * none yet.
 */
export function mayHaveDropped(dropped: Uint8Array | undefined, serial: bigint): boolean {
  const key = new SerialKey();
  key.setValue(serial);
  return dropped === undefined || new Int32Array(new Uint8Array(dropped).buffer).includes(key.hash);
}
