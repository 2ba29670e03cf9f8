// The files that the experiments read. probes/generate.ts writes them.
import type { Workload } from './workload.js';

/** A workload and the paths of its files. Certificates and CRLs are DER. */
export interface Fixture extends Workload {
  readonly root: string;
  /** Issued by the root. It signs the CRLs and the leaves. */
  readonly ca: string;
  readonly caPem: string;
  readonly crl: string;
  /** The CRL with `ADDED_ENTRIES` more. */
  readonly nextCrl: string;
  /** For the peers in other languages: 17 bytes a query, a big-endian serial and then 1 if it is listed. */
  readonly queries: string;
  /** JSON, as `Leaves`. */
  readonly leaves: string;
  /** Written last, to say that the rest is whole. */
  readonly stamp: string;
}

/** Certificates in base64. */
export interface Leaves {
  /** One for each of the first queries. */
  readonly queried: readonly string[];
  /** Good until the next CRL. */
  readonly added: string;
}
