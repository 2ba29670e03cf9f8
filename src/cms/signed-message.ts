// Verifies a CMS signature (RFC 5652 §5.6), at the time of its time stamp if it has a valid one.
import { Budget } from '../chain/budget.js';
import type { ChainEnvironment, ChainOptions } from '../chain/context.js';
import { type InvalidChain, toInvalid } from '../chain/result.js';
import { CrldError } from '../errors/crld-error.js';
import { sameBytes } from '../pki/bytes.js';
import type { NonEmpty } from '../pki/files/read.js';
import { signedBytesOf } from './attributes.js';
import { toBytes, unwrap } from './encoding.js';
import { parseSignedData, type SignedData, type SignerInfo } from './signed-data.js';
import { lookingBack, type MessageEnvironment, type ValidSigner, validateSigner } from './signer.js';
import { readSmime } from './smime.js';
import { readTimeStamp } from './time-stamps/token.js';
import { type TimeStampResult, validateTimeStamp } from './time-stamps/validate.js';

export interface MessageOptions extends ChainOptions {
  /** The content of a detached signature. */
  readonly data?: Uint8Array;
  /** What differs for the chain of a time stamp, or false to leave time stamps alone. */
  readonly timeStamps?: false | Partial<Pick<ChainOptions, 'anchors' | 'revocation'>>;
}

/** The time that a signer's chain was validated for. */
export interface SignatureTime {
  readonly time: Date;
  readonly timeSource: 'time-stamp' | 'at' | 'now';
  /** The verdict on each of the signer's time stamps, used or not. */
  readonly timeStamps: readonly TimeStampResult[];
}

export interface ValidSignature extends ValidSigner, SignatureTime {}

/** The fields that it shares with a signature are those of the first. */
export interface ValidSignedData extends ValidSignature {
  /** Exactly what was signed. */
  readonly content: Uint8Array;
  readonly contentType: string;
  readonly signatures: readonly ValidSignature[];
}

/** It has a time if it came as far as choosing one. */
export interface InvalidSignedData extends InvalidChain, Partial<SignatureTime> {}

export type SignedDataResult = ValidSignedData | InvalidSignedData;

const WHAT = 'signed message';
/** RFC 3161 appendix A. */
const SIGNATURE_TIME_STAMP = '1.2.840.113549.1.9.16.2.14';

/** Takes DER, BER, PEM, base64 or S/MIME, and throws if it cannot be read. Every signer must verify. */
export async function validateSignedData(
  input: Uint8Array | string,
  { data, timeStamps, ...options }: MessageOptions,
  environment: ChainEnvironment,
): Promise<SignedDataResult> {
  const mail = readSmime(toBytes(input, WHAT));
  const message = parseSignedData(unwrap(mail?.signature ?? input, WHAT), WHAT);
  if (message.signers.length === 0) throw unsigned();
  const intermediates = [...message.certificates, ...(options.intermediates ?? [])];
  const { budget = new Budget(options.budget) } = environment;
  const verification = new Verification(message, { ...options, intermediates }, timeStamps, { ...environment, budget });

  const [likeliest, ...others] = contentsOf(message, mail?.renditions ?? [], data);
  let result = await verification.over(likeliest);
  for (const content of others) {
    if (result.valid || (result.code !== 'DIGEST_MISMATCH' && result.code !== 'BAD_SIGNATURE')) break;
    const next = await verification.over(content);
    if (next.valid || next.code !== 'DIGEST_MISMATCH') result = next;
  }
  return result;
}

/** Where several places hold the content they must agree, or one would pass for verified by standing beside another. */
function contentsOf(
  { content }: SignedData,
  renditions: readonly Uint8Array[],
  data?: Uint8Array,
): NonEmpty<Uint8Array> {
  const given = [content, data].filter((bytes) => bytes !== undefined);
  const offered = renditions.length > 0 ? renditions : given.slice(0, 1);
  if (offered.length === 0) {
    throw new CrldError(
      'NO_CONTENT',
      'The signature is detached. Pass the content that it is for, as data or with --data.',
    );
  }
  const [first, ...others] = offered.filter((form) => given.every((bytes) => sameBytes(bytes, form)));
  if (!first) throw new CrldError('DIGEST_MISMATCH', 'The message carries other content than what came with it.');
  return [first, ...others];
}

class Verification {
  constructor(
    private readonly message: SignedData,
    private readonly options: ChainOptions,
    private readonly timeStamps: MessageOptions['timeStamps'],
    private readonly environment: MessageEnvironment,
  ) {}

  async over(content: Uint8Array): Promise<SignedDataResult> {
    const { signers, contentType } = this.message;
    const signatures: ValidSignature[] = [];
    for (const [index, signer] of signers.entries()) {
      const result = await this.#verify(signer, content).catch(toInvalid);
      if (result.valid) signatures.push(result);
      else if (signers.length === 1) return result;
      else return { ...result, message: `Signer ${index + 1} of ${signers.length}: ${result.message}` };
    }
    const [first] = signatures;
    if (!first) throw unsigned();
    return { ...first, content, contentType, signatures };
  }

  async #verify(signer: SignerInfo, content: Uint8Array): Promise<ValidSignature | InvalidSignedData> {
    const { message, options, environment } = this;
    const signedBytes = signedBytesOf(signer, message.contentType, content);
    const when = chooseTime(await this.#timeStampsOf(signer), options.at, environment.now);
    const chain = {
      ...options,
      at: when.time.getTime(),
      crls: [...message.crls, ...(options.crls ?? [])],
      revocation: when.timeSource === 'time-stamp' ? lookingBack(options) : options.revocation,
    };
    const result = await validateSigner({ signer, signedBytes }, chain, environment);
    const unused = when.timeSource === 'time-stamp' ? undefined : when.timeStamps.find((stamp) => !stamp.valid);
    if (result.valid || !unused) return { ...result, ...when };
    return { ...result, ...when, message: `${result.message} Its time stamp could not be used. ${unused.message}` };
  }

  /** What the caller asks of the signer, such as a purpose or a policy, is not asked of an authority. */
  async #timeStampsOf({ unsignedAttributes, signature }: SignerInfo): Promise<TimeStampResult[]> {
    const { options, timeStamps = {}, environment } = this;
    if (!timeStamps) return [];
    const { intermediates, crls, ocspResponses, algorithms } = options;
    const { anchors = options.anchors, revocation = options.revocation } = timeStamps;
    const chain = { anchors, intermediates, crls, ocspResponses, algorithms, revocation };
    const verify = async (token: Uint8Array) =>
      validateTimeStamp(readTimeStamp(token), { data: signature }, chain, environment);
    const results: TimeStampResult[] = [];
    for (const token of unsignedAttributes.flatMap(({ type, values }) =>
      type === SIGNATURE_TIME_STAMP ? values : [],
    )) {
      // Unreadable tokens cost work too.
      environment.budget.spend('signatures');
      results.push(await verify(token).catch(toInvalid));
    }
    return results;
  }
}

/** The earliest time at which the signature is known to have existed. The signer's own word for it proves nothing. */
function chooseTime(timeStamps: TimeStampResult[], at: Date | number | undefined, now: number): SignatureTime {
  const stamped = Math.min(...timeStamps.map((stamp) => (stamp.valid ? stamp.genTime.getTime() : Infinity)));
  if (Number.isFinite(stamped) && stamped <= Number(at ?? Infinity)) {
    return { time: new Date(stamped), timeSource: 'time-stamp', timeStamps };
  }
  return { time: new Date(at ?? now), timeSource: at === undefined ? 'now' : 'at', timeStamps };
}

function unsigned(): CrldError {
  return new CrldError('UNSIGNED', 'This message has no signer. Is it a bundle of certificates?');
}
