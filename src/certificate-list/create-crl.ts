import { createPrivateKey, createPublicKey, KeyObject } from 'node:crypto';
import { CrldError, toCrldError } from '../errors/crld-error.js';
import { publicKeyOf } from '../pki/certificates/certificate.js';
import { readSerial, type SerialInput } from '../pki/certificates/serial.js';
import type { CrlEntry } from '../pki/crls/entries.js';
import { ReasonCode, type RevocationReason } from '../pki/crls/reason.js';
import { type CrlScopeInput, writeCrl } from '../pki/crls/writer.js';
import { type CertificateInput, readCertificates } from '../pki/files/read.js';
import { looksLikeDer } from '../pki/files/unpack.js';
import { signerFor } from '../pki/signatures/signer.js';
import { toUtf8 } from '../pki/text.js';
import { DAY } from '../pki/time.js';

export interface NewCrlEntry {
  readonly serial: SerialInput;
  /** By default the CRL's `thisUpdate`. */
  readonly revokedAt?: Date;
  readonly reason?: RevocationReason;
}

export interface CreateCrlOptions {
  /** The CA's certificate. */
  readonly issuer: CertificateInput;
  /** The CA's private key: a `KeyObject`, PEM, or PKCS#8 DER. */
  readonly key: KeyObject | string | Uint8Array;
  readonly entries?: Iterable<NewCrlEntry>;
  /** By default now. */
  readonly thisUpdate?: Date;
  /** By default 30 days after `thisUpdate`. */
  readonly nextUpdate?: Date;
  /** By default `thisUpdate` in milliseconds, which grows from one CRL to the next. */
  readonly crlNumber?: bigint | number;
  /** Makes it a delta CRL, listing what changed since the complete CRL of this number. */
  readonly baseCrlNumber?: bigint | number;
  /** Makes it a partition: a CRL that covers only some of the CA's certificates or reasons. */
  readonly scope?: CrlScopeInput;
  /** Where its delta CRL is published. */
  readonly deltaUrls?: readonly string[];
  /** By default the one that suits the key. */
  readonly hash?: 'sha256' | 'sha384' | 'sha512';
}

const invalid = (message: string) => new CrldError('INVALID_ARGUMENT', message);

/** Checks the options and fills in their defaults, so that only a sound CRL is ever signed. */
export function createCrl(options: CreateCrlOptions, now: number): Buffer {
  const { thisUpdate = new Date(now), scope, deltaUrls = [], entries = [] } = options;
  const { nextUpdate = new Date(Number(thisUpdate) + 30 * DAY), crlNumber = Number(thisUpdate) } = options;
  const key = privateKeyOf(options.key);
  const issuer = readCertificates(options.issuer).find((certificate) =>
    publicKeyOf(certificate).equals(createPublicKey(key)),
  );
  if (!issuer) throw invalid("The key is not that of the issuer's certificate.");
  if (!(nextUpdate > thisUpdate)) throw invalid('nextUpdate must be a date after thisUpdate.');
  const number = crlNumberOf(crlNumber);
  const baseCrlNumber = options.baseCrlNumber === undefined ? undefined : crlNumberOf(options.baseCrlNumber);
  if (baseCrlNumber !== undefined && baseCrlNumber >= number) throw invalid('baseCrlNumber must be below crlNumber.');

  const checked = checkedEntries(entries, thisUpdate, baseCrlNumber !== undefined);
  const content = {
    issuer,
    thisUpdate,
    nextUpdate,
    crlNumber: number,
    baseCrlNumber,
    scope,
    deltaUrls,
    entries: checked,
  };
  return writeCrl(content, signerFor(key, options.hash));
}

function* checkedEntries(entries: Iterable<NewCrlEntry>, thisUpdate: Date, isDelta: boolean): Generator<CrlEntry> {
  for (const { serial, revokedAt = thisUpdate, reason = 'unspecified' } of entries) {
    if (!Object.hasOwn(ReasonCode, reason))
      throw invalid(`${JSON.stringify(reason)} is not a reason. Use one of ${Object.keys(ReasonCode).join(', ')}.`);
    if (reason === 'removeFromCRL' && !isDelta)
      throw invalid('Only a delta CRL may say removeFromCRL. Leave the entry out.');
    const { value, unsigned } = readSerial(serial);
    yield { serial: value, revokedAt, reason };
    // A serial given as bytes with the high bit set may be meant as negative or as unsigned. Both are listed, since
    // listing only the wrong one would revoke nothing.
    if (unsigned !== undefined) yield { serial: unsigned, revokedAt, reason };
  }
}

/** RFC 5280 §5.2.3: a CRL number is not negative, and has at most 20 octets. */
function crlNumberOf(value: bigint | number): bigint {
  const number = typeof value === 'bigint' || Number.isSafeInteger(value) ? BigInt(value) : -1n;
  if (number < 0n || number >= 2n ** 159n)
    throw invalid('A CRL number is a whole number, not negative, of at most 20 octets.');
  return number;
}

function privateKeyOf(input: CreateCrlOptions['key']): KeyObject {
  if (input instanceof KeyObject) {
    if (input.type !== 'private') throw invalid(`The key is a ${input.type} key, not a private one.`);
    return input;
  }
  try {
    const bytes = Buffer.from(input);
    return createPrivateKey(looksLikeDer(bytes) ? { key: bytes, format: 'der', type: 'pkcs8' } : toUtf8(bytes));
  } catch (error) {
    throw toCrldError(error, 'INVALID_ARGUMENT', 'The key is not an unencrypted private key');
  }
}
