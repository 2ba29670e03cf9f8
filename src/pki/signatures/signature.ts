import { constants, createPublicKey, type KeyObject, verify } from 'node:crypto';
import { asBuffer, sameBytes } from '../bytes.js';
import type { DerReader } from '../der/reader.js';
import {
  type AlgorithmIdentifier,
  describeScheme,
  readAlgorithm,
  type SignatureScheme,
  signatureScheme,
  unsupported,
} from './algorithm.js';

/** What certificates, CRLs and OCSP responses have in common. */
export interface Signed {
  readonly signedBytes: Uint8Array;
  readonly algorithm: AlgorithmIdentifier;
  readonly signature: Uint8Array;
}

/** Reads the three fields of a signed structure, decoding the first with `readBody`. */
export function readSigned<T>(reader: DerReader, readBody: (reader: DerReader) => T): Signed & { body: T } {
  const { value: body, der: signedBytes } = reader.capture(() => reader.sequence(readBody));
  const algorithm = readAlgorithm(reader);
  const { bytes, unusedBits } = reader.bitString();
  // Every signature is whole octets. One that is not is a wrong signature, not an unreadable file.
  return { body, signedBytes, algorithm, signature: unusedBits === 0 ? bytes : new Uint8Array() };
}

/** RFC 5280 §4.1.1.2 and §5.1.1.2: the algorithm beside the signature must be the one that was signed. */
export function requireSameAlgorithm(reader: DerReader, inner: AlgorithmIdentifier, outer: AlgorithmIdentifier): void {
  const none = new Uint8Array();
  if (inner.oid !== outer.oid || !sameBytes(inner.parameters ?? none, outer.parameters ?? none)) {
    reader.fail('two different signature algorithms');
  }
}

/** @param spki a SubjectPublicKeyInfo */
export function importPublicKey(spki: Uint8Array): KeyObject {
  try {
    return createPublicKey({ key: asBuffer(spki), format: 'der', type: 'spki' });
  } catch (error) {
    throw unsupported('kind of public key', error);
  }
}

/** False for a forgery or another key. Throws when the signature cannot be judged at all. */
export function isSignedBy(signed: Signed, key: KeyObject): boolean {
  return verifySignature(signatureScheme(signed.algorithm), signed.signedBytes, signed.signature, key);
}

/** The one signature check. */
export function verifySignature(
  scheme: SignatureScheme,
  data: Uint8Array,
  signature: Uint8Array,
  key: KeyObject,
): boolean {
  const keyType = key.asymmetricKeyType;
  if (keyType !== scheme.family && !(keyType === 'rsa' && scheme.family === 'rsa-pss')) return false;
  try {
    return verify(scheme.hash ?? null, data, keyOptions(scheme, key), signature);
  } catch (error) {
    throw unsupported(`use of ${describeScheme(scheme)} with this key`, error);
  }
}

export function keyOptions({ family, saltLength }: SignatureScheme, key: KeyObject) {
  return family === 'rsa-pss' ? { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength } : { key };
}
