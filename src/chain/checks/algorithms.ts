import type { Failure } from '../../errors/crld-error.js';
import { measureKey } from '../../pki/signatures/public-key.js';

/** A signature with the key that made it, or the leaf's own key. */
export interface AlgorithmUse {
  /** `'rsa'`, `'dsa'`, `'ec'`, `'ed25519'`, `'ed448'`, or the object identifier of another kind. */
  readonly keyType: string;
  readonly keyBits: number | undefined;
  /** Such as `'sha256'`. Absent for EdDSA and for the leaf's key. */
  readonly hash: string | undefined;
  /** The time of the validation. */
  readonly at: Date;
  /** Whether the default policy refuses it. */
  readonly weak: boolean;
}

/** Returns true to allow the algorithm. */
export type AlgorithmPolicy = (use: AlgorithmUse) => boolean;

const WEAK_HASHES: readonly (string | undefined)[] = ['md2', 'md5', 'sha1'];
/** 112 bits of security, by NIST SP 800-57 part 1. */
const MIN_KEY_BITS: Readonly<Record<string, number>> = { rsa: 2048, dsa: 2048, ec: 224 };

export type AlgorithmCheck = (spki: Uint8Array, hash?: string) => Failure | undefined;

/** Builds the check for a policy. Its message has no subject ("relies on…"), so the caller puts a name in front. */
export function algorithmCheck(policy: 'any' | AlgorithmPolicy | undefined, at: number): AlgorithmCheck {
  return (spki, hash) => {
    if (policy === 'any') return undefined;
    const { keyType, keyBits } = measureKey(spki);
    const weak = WEAK_HASHES.includes(hash) || (keyBits ?? 0) < (MIN_KEY_BITS[keyType] ?? 0);
    // Only `true` allows. An async policy returns a promise, which is truthy and would otherwise allow everything.
    if (policy ? policy({ keyType, keyBits, hash, at: new Date(at), weak }) === true : !weak) return undefined;
    const key = `a ${keyBits ? `${keyBits}-bit ` : ''}${keyType.toUpperCase()} key`;
    return {
      code: 'WEAK_ALGORITHM',
      message: `relies on ${hash ? `${hash} with ` : ''}${key}, which the algorithm policy refuses. Have it reissued, or set algorithms.`,
    };
  };
}
