// The verifiers are loaded on first use, because their ASN.1 library takes about 200 ms to import.
import { type AnchorInput, type OneOrMany, readAnchors } from '../chain/inputs.js';
import { isOid } from '../chain/settings.js';
import { CHAIN_OPTION_CHECKS, type ValidateChainOptions, withChainOptions } from '../chain/validate-chain.js';
import { CrldError } from '../errors/crld-error.js';
import { fields, isInput, must } from '../errors/option-checks.js';
import { toBytes } from './encoding.js';
import type { SignedDataResult } from './signed-message.js';
import type { TimeStampResult } from './time-stamps/validate.js';

/** What a time stamp is for: the data, or its digest. Text is taken as UTF-8. */
export type Stamped =
  | { readonly data: Uint8Array | string; readonly digest?: undefined }
  | { readonly digest: Uint8Array; readonly data?: undefined };

export type VerifyTimeStampOptions = Omit<ValidateChainOptions, 'at'> &
  Stamped & {
    /** The nonce of the request, which the token must repeat. */
    readonly nonce?: bigint;
    /** The authority's policy that the token must be under. */
    readonly policy?: string;
  };

export interface VerifySignedDataOptions extends ValidateChainOptions {
  /** The content of a detached signature. Text is taken as UTF-8. */
  readonly data?: Uint8Array | string;
  /** What differs for the chain of an embedded time stamp, or false to leave time stamps alone. */
  readonly timeStamps?:
    | false
    | { readonly anchors?: OneOrMany<AnchorInput>; readonly revocation?: ValidateChainOptions['revocation'] };
}

export const isBytes = must('bytes', (value) => value instanceof Uint8Array);
export const STAMP_CHECKS = {
  data: isInput,
  digest: isBytes,
  nonce: must('a bigint', (value) => typeof value === 'bigint'),
  policy: isOid,
};

const { at: _, ...CHECKS_WITHOUT_AT } = CHAIN_OPTION_CHECKS;
const checkTimeStampOptions = fields({ ...CHECKS_WITHOUT_AT, ...STAMP_CHECKS });
const checkEmbedded = fields({ anchors: isInput, revocation: CHAIN_OPTION_CHECKS.revocation });
const checkSignedDataOptions = fields({
  ...CHAIN_OPTION_CHECKS,
  data: isInput,
  timeStamps: (value, name) => value === false || checkEmbedded(value, name),
});

/**
 * Verifies an RFC 3161 response or token, and its authority's chain at the token's time.
 * A time stamp that is not good gives `{ valid: false }`; only wrong options throw.
 */
export async function verifyTimeStamp(
  responseOrToken: Uint8Array | string,
  options: VerifyTimeStampOptions,
): Promise<TimeStampResult> {
  checkTimeStampOptions(options, 'options');
  const { data, digest, nonce, policy, ...chainOptions } = options;
  const expected = { ...readStamped(options), nonce, policy };
  const { readTimeStamp } = await import('./time-stamps/token.js');
  const { validateTimeStamp } = await import('./time-stamps/validate.js');
  return withChainOptions(chainOptions, (chain, environment) =>
    validateTimeStamp(readTimeStamp(responseOrToken), expected, chain, environment),
  );
}

/**
 * Verifies a CMS or S/MIME signature, and each signer's chain, at the time of a valid time stamp if there is one.
 * A message that is not good gives `{ valid: false }`; only wrong options throw.
 */
export async function verifySignedData(
  message: Uint8Array | string,
  options: VerifySignedDataOptions,
): Promise<SignedDataResult> {
  checkSignedDataOptions(options, 'options');
  const { data, timeStamps, ...chainOptions } = options;
  const own = {
    data: data === undefined ? undefined : toBytes(data, 'data'),
    timeStamps: timeStamps && {
      anchors: timeStamps.anchors === undefined ? undefined : readAnchors(timeStamps.anchors),
      revocation: timeStamps.revocation,
    },
  };
  const { validateSignedData } = await import('./signed-message.js');
  return withChainOptions(chainOptions, (chain, environment) =>
    validateSignedData(message, { ...chain, ...own }, environment),
  );
}

export function readStamped({ data, digest }: Stamped): { data: Uint8Array } | { digest: Uint8Array } {
  if ((data === undefined) === (digest === undefined)) {
    throw new CrldError('INVALID_ARGUMENT', 'Say what the time stamp is for: pass either data or digest.');
  }
  return digest ? { digest } : { data: toBytes(data, 'data') };
}
