// Parses a time-stamp response or token (RFC 3161 §2.4.2).
import { id_ct_tstInfo, PKIStatus, PKIStatusInfo, TSTInfo } from '@peculiar/asn1-tsp';
import { CrldError } from '../../errors/crld-error.js';
import type { Certificate } from '../../pki/certificates/certificate.js';
import { serialFromBytes } from '../../pki/certificates/serial.js';
import { constructed, type DerReader, Tag } from '../../pki/der/reader.js';
import { integer, sequence } from '../../pki/der/writer.js';
import { type GeneralName, readGeneralName } from '../../pki/names/general-name.js';
import { printable } from '../../pki/text.js';
import { SECOND } from '../../pki/time.js';
import { type HashAlgorithm, notA, readBer, requireHash, unwrap } from '../encoding.js';
import { parseSignedData, type SignerInfo } from '../signed-data.js';
import { parseStructure } from '../structure.js';

/** The fields of a token's TSTInfo, which the authority signs. */
export interface TimeStampInfo {
  /** To the millisecond. */
  readonly genTime: Date;
  /** By how many milliseconds `genTime` may be off either way, if the token says. */
  readonly accuracy: number | undefined;
  readonly hashAlgorithm: HashAlgorithm;
  readonly digest: Uint8Array;
  readonly policy: string;
  readonly serial: bigint;
  readonly nonce: bigint | undefined;
}

/** A token that has been read, and not yet verified. */
export interface TimeStampToken {
  /** The whole TimeStampResp. A bare token is wrapped in one with the status "granted". */
  readonly response: Uint8Array;
  readonly info: TimeStampInfo;
  readonly authorityName: GeneralName | undefined;
  /** The encoded TSTInfo. */
  readonly content: Uint8Array;
  readonly signer: SignerInfo;
  readonly certificates: readonly Certificate[];
}

const WHAT = 'time stamp';
/** The names of the PKIFailureInfo bits. The ASN.1 library's own table is one bit off for all but the first. */
const FAILURE_NAMES: Readonly<Record<number, string>> = {
  0: 'badAlg',
  2: 'badRequest',
  5: 'badDataFormat',
  14: 'timeNotAvailable',
  15: 'unacceptedPolicy',
  16: 'unacceptedExtension',
  17: 'addInfoNotAvailable',
  25: 'systemFailure',
};

/** Reads a TimeStampResp or a bare token, as DER, BER, PEM or base64. A refusal throws `TIME_STAMP_REFUSED`. */
export function readTimeStamp(input: Uint8Array | string): TimeStampToken {
  const ber = unwrap(input, WHAT);
  const token = readBer(ber, WHAT, (reader) => reader.sequence(findToken));
  const { contentType, content, signers, certificates } = parseSignedData(token, WHAT);
  if (contentType !== id_ct_tstInfo || !content) {
    throw new CrldError('WRONG_KIND', 'This is a signed message or a bundle, not a time stamp.');
  }
  const [signer] = signers;
  if (!signer || signers.length > 1) throw malformed(`it has ${signers.length} signers, not one`);
  const response = token === ber ? sequence(sequence(integer(PKIStatus.granted)), token) : ber;
  return { response, ...parseInfo(content), content, signer, certificates };
}

function findToken(reader: DerReader): Uint8Array {
  if (reader.peek() === Tag.Oid) {
    reader.skipRest();
    return reader.bytes;
  }
  const status = reader.raw();
  const token = reader.done ? undefined : reader.raw();
  // A certificate or CRL has a third field, and a request starts with its version.
  if (!reader.done || status[0] !== Tag.Sequence) throw notA(WHAT, reader.bytes);
  requireGranted(parseStructure(status, PKIStatusInfo, 'time-stamp status'));
  if (!token) throw malformed('the request was granted, but there is no token');
  return token;
}

function requireGranted({ status, statusString = [], failInfo }: PKIStatusInfo): void {
  if (status === PKIStatus.granted || status === PKIStatus.grantedWithMods) return;
  const bits = new Uint8Array(failInfo?.value ?? new ArrayBuffer(0));
  const isSet = (bit: number) => (bits[bit >> 3] ?? 0) & (0x80 >> (bit & 7));
  const causes = Object.entries(FAILURE_NAMES).flatMap(([bit, name]) => (isSet(Number(bit)) ? name : []));
  const why = [PKIStatus[status] ?? 'an unknown status', ...causes].join(', ');
  const words = printable([...statusString].join(' ').slice(0, 300));
  const message = `The time-stamp authority refused the request (${why})${words ? `: "${words}"` : '.'}`;
  throw new CrldError('TIME_STAMP_REFUSED', message);
}

function parseInfo(content: Uint8Array): Pick<TimeStampToken, 'info' | 'authorityName'> {
  const { genTime, authorityName } = readTimeAndName(content);
  const { version, messageImprint, policy, serialNumber, accuracy, nonce, extensions } = parseStructure(
    content,
    TSTInfo,
    WHAT,
  );
  if (version !== 1) throw malformed('its version is not 1');
  const critical = extensions?.find((extension) => extension.critical);
  if (critical) {
    const message = `The time stamp has the unknown critical extension ${critical.extnID}, so it may not be used.`;
    throw new CrldError('UNKNOWN_CRITICAL_EXTENSION', message);
  }
  const info = {
    genTime,
    accuracy:
      accuracy &&
      Number(accuracy.seconds) * SECOND + Number(accuracy.millis ?? 0) + Number(accuracy.micros ?? 0) / 1000,
    hashAlgorithm: requireHash(messageImprint.hashAlgorithm.algorithm),
    digest: Buffer.from(messageImprint.hashedMessage.buffer),
    policy,
    serial: toBigInt(serialNumber),
    nonce: nonce && toBigInt(nonce),
  };
  return { info, authorityName };
}

/** Read by hand: the ASN.1 library accepts a thirteenth month or a time with no zone, and drops a name's bytes. */
function readTimeAndName(content: Uint8Array) {
  return readBer(content, WHAT, (reader) =>
    reader.sequence(() => {
      for (const tag of [Tag.Integer, Tag.Oid, Tag.Sequence, Tag.Integer]) reader.skip(tag);
      const genTime = new Date(reader.time());
      while (!reader.done && reader.peek() !== constructed(0)) reader.skip();
      const authorityName = reader.optional(constructed(0), readGeneralName);
      reader.skipRest();
      return { genTime, authorityName };
    }),
  );
}

function toBigInt(octets: ArrayBuffer): bigint {
  if (octets.byteLength === 0) throw malformed('it has an empty integer');
  return serialFromBytes(new Uint8Array(octets));
}

function malformed(problem: string): CrldError {
  return new CrldError('MALFORMED', `Malformed ${WHAT}: ${problem}.`);
}
