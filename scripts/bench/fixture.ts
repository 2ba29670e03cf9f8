// The files that the experiments read. probes/generate.ts writes them.
import type { Workload } from './workload.js';

/** A workload and the paths of its files. Certificates and CRLs are DER. */
export interface Fixture extends Workload {
  readonly root: string;
  /** The issuing CA, which the root certified. It signs the CRLs and the leaves. */
  readonly ca: string;
  readonly caPem: string;
  readonly crl: string;
  /** The CA's next CRL, which has `ADDED_ENTRIES` more entries. */
  readonly nextCrl: string;
  /**
   * The queries, for the peers in other languages. Each is 17 bytes: a big-endian serial, then 1 if the CRL lists it.
   */
  readonly queries: string;
  /** A JSON file in the shape of `Leaves`. */
  readonly leaves: string;
  /** An empty file that is written last. If it exists, the other files are complete. */
  readonly stamp: string;
}

/** End-entity certificates, in base64. */
export interface Leaves {
  /** One certificate for the serial of each of the first queries. */
  readonly queried: readonly string[];
  /** A certificate that only the next CRL revokes. */
  readonly added: string;
}
