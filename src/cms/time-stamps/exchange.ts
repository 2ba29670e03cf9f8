// Asks an authority for a time stamp.
import type { AlgorithmPolicy } from '../../chain/checks/algorithms.js';
import { CrldError, inContext } from '../../errors/crld-error.js';
import { encodeQuery, newNonce, type TimeStampQuery } from './query.js';
import { readTimeStamp } from './token.js';
import { requireConsistent, requireExpected } from './validate.js';

/** Posts a body as `TIME_STAMP_QUERY`, and returns the body of the reply. */
export type Post = (body: Uint8Array) => Promise<Uint8Array>;

export interface ObtainedTimeStamp {
  /** The whole TimeStampResp, which `openssl ts -verify -in` reads. */
  readonly response: Uint8Array;
  readonly genTime: Date;
}

/** The most that a `Post` should accept. */
export const MAX_RESPONSE_BYTES = 2 ** 20;

/** Gets a time stamp that includes the authority's certificate. Everything is checked but that certificate's chain. */
export async function obtainTimeStamp(sha256: Uint8Array, post: Post): Promise<ObtainedTimeStamp> {
  if (sha256.length !== 32) throw new CrldError('INVALID_ARGUMENT', 'A SHA-256 digest has 32 bytes.');
  return exchange({ hashAlgorithm: 'sha256', digest: sha256, nonce: newNonce(), certReq: true, extensions: [] }, post);
}

/**
 * Sends the query, and throws unless the reply answers it. The token's signature is checked only with `certReq`,
 * because the token lacks the authority's certificate otherwise.
 */
export async function exchange(
  query: TimeStampQuery,
  post: Post,
  algorithms?: 'any' | AlgorithmPolicy,
): Promise<ObtainedTimeStamp> {
  const reply = await post(encodeQuery(query));
  try {
    const token = readTimeStamp(reply);
    if (query.certReq) requireConsistent(token, query, algorithms);
    else requireExpected(token.info, query);
    return { response: token.response, genTime: token.info.genTime };
  } catch (error) {
    throw inContext("The authority's reply cannot be used", error);
  }
}
