import { readDer, Tag } from '../der/reader.js';
import { bitString, oid, sequence } from '../der/writer.js';
import { RSA_PSS, readAlgorithm } from './algorithm.js';

const DSA = '1.2.840.10040.4.1';
const KEY_TYPES: Readonly<Record<string, string>> = {
  '1.2.840.113549.1.1.1': 'rsa',
  [RSA_PSS]: 'rsa',
  [DSA]: 'dsa',
  '1.2.840.10045.2.1': 'ec',
  '1.3.101.112': 'ed25519',
  '1.3.101.113': 'ed448',
};

/** The two fields of a SubjectPublicKeyInfo (RFC 5280 §4.1.2.7). */
export function splitPublicKey(spki: Uint8Array) {
  return readDer(spki, 'public key', (reader) =>
    reader.sequence(() => ({ algorithm: readAlgorithm(reader), key: reader.bitString().bytes })),
  );
}

/** The kind and size of a key, at a fraction of the cost of importing it. An unknown kind is its object identifier. */
export function measureKey(spki: Uint8Array): { keyType: string; keyBits: number | undefined } {
  const { algorithm, key } = splitPublicKey(spki);
  const keyType = KEY_TYPES[algorithm.oid] ?? algorithm.oid;
  if (keyType === 'ec') return { keyType, keyBits: fieldBits(key) };
  const numbers = keyType === 'rsa' ? key : keyType === 'dsa' ? algorithm.parameters : undefined;
  return { keyType, keyBits: numbers && modulusBits(numbers) };
}

/** RFC 3279 §2.3.2: a DSA key may leave its parameters to its issuer's key. */
export function lacksParameters(spki: Uint8Array): boolean {
  const { algorithm } = splitPublicKey(spki);
  return algorithm.oid === DSA && !algorithm.parameters;
}

/** The key made whole, as in RFC 5280 §6.1.4 (d) to (f). */
export function inheritParameters(spki: Uint8Array, issuerSpki: Uint8Array): Uint8Array {
  if (!lacksParameters(spki)) return spki;
  const { algorithm } = splitPublicKey(issuerSpki);
  if (algorithm.oid !== DSA) return spki;
  return sequence(sequence(oid(DSA), algorithm.parameters), bitString(splitPublicKey(spki).key));
}

/** An RSA key and DSA parameters both start with their modulus. */
function modulusBits(numbers: Uint8Array): number {
  const [modulus = new Uint8Array()] = readDer(numbers, 'public key', (reader) =>
    reader.list(() => reader.content(Tag.Integer)),
  );
  const first = modulus.findIndex((octet) => octet !== 0);
  return first < 0 ? 0 : (modulus.length - first) * 8 - (Math.clz32(modulus[first] ?? 0) - 24);
}

/** SEC 1 §2.3.3: after a format octet come one coordinate or two, each padded to whole octets. */
function fieldBits(point: Uint8Array): number {
  const octets = (point.length - 1) / ((point[0] ?? 0) < 4 ? 1 : 2);
  return octets === 66 ? 521 : octets * 8;
}
