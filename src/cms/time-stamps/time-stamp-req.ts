import { isOid } from '../../chain/settings.js';
import { CrldError } from '../../errors/crld-error.js';
import { fields, isAmount, isFlag, isText, listOf, must, oneOf } from '../../errors/option-checks.js';
import { Downloader } from '../../fetch/downloader.js';
import type { Extension } from '../../pki/certificates/extensions.js';
import { toPem } from '../../pki/files/pem.js';
import { HASH_OIDS } from '../../pki/signatures/algorithm.js';
import { SECOND } from '../../pki/time.js';
import { digestOf, type HashAlgorithm, unwrap } from '../encoding.js';
import { isBytes, readStamped, STAMP_CHECKS, type Stamped } from '../verify-signed.js';
import { encodeQuery, newNonce, parseQuery, TIME_STAMP_QUERY } from './query.js';

export type TimeStampReqOptions = Stamped & {
  /** Default `'sha256'`. */
  readonly hashAlgorithm?: HashAlgorithm;
  /** The authority's policy to stamp under, as a dotted object identifier. */
  readonly policy?: string;
  /** Default random; false for none. */
  readonly nonce?: bigint | false;
  /** Asks the authority to put its certificate in the token. Default true. */
  readonly certReq?: boolean;
  readonly extensions?: readonly { readonly oid: string; readonly critical?: boolean; readonly value: Uint8Array }[];
};

export interface TimeStampAuthority {
  /** http or https. */
  readonly url: string;
  /** For HTTP basic authentication. */
  readonly username?: string;
  readonly password?: string;
  /** Milliseconds, retries included. Default 30,000. */
  readonly timeout?: number;
}

const DEFAULT_TIMEOUT = 30 * SECOND;

const checkOptions = fields({
  ...STAMP_CHECKS,
  hashAlgorithm: oneOf(Object.keys(HASH_OIDS)),
  nonce: (value, name) => value === false || STAMP_CHECKS.nonce(value, name),
  certReq: isFlag,
  extensions: listOf(fields({ oid: isOid, critical: isFlag, value: isBytes })),
});
const isString = must('text', (value) => typeof value === 'string');
const isHttpUrl = must('an http or https URL', (value) => typeof value === 'string' && /^https?:\/\//i.test(value));
const checkAuthority = fields({ url: isText, username: isString, password: isString, timeout: isAmount });

/** A request for an RFC 3161 time stamp. */
export class TimeStampReq {
  /** `hashAlgorithm` and `digest` together are the RFC's message imprint. */
  readonly hashAlgorithm: HashAlgorithm;
  readonly digest: Uint8Array;
  readonly policy: string | undefined;
  readonly nonce: bigint | undefined;
  readonly certReq: boolean;
  readonly extensions: readonly Extension[];

  constructor(options: TimeStampReqOptions) {
    checkOptions(options, 'options');
    const { hashAlgorithm = 'sha256', policy, nonce = newNonce(), certReq = true, extensions = [] } = options;
    this.hashAlgorithm = hashAlgorithm;
    this.digest = imprintOf(options, hashAlgorithm);
    this.policy = policy;
    this.nonce = nonce === false ? undefined : nonce;
    this.certReq = certReq;
    this.extensions = extensions.map(({ oid, critical = false, value }) => {
      isOid(oid, "An extension's oid");
      isBytes(value, "An extension's value");
      return { oid, critical, value: Buffer.from(value) };
    });
  }

  static fromDer(der: Uint8Array): TimeStampReq {
    return TimeStampReq.fromPem(der);
  }

  /** The encoding is told from the bytes, so this and `fromDer` take the same inputs. */
  static fromPem(pem: string | Uint8Array): TimeStampReq {
    const query = parseQuery(unwrap(pem, 'time-stamp request'));
    return new TimeStampReq({ ...query, nonce: query.nonce ?? false });
  }

  toDer(): Uint8Array {
    return encodeQuery(this);
  }

  toPem(): string {
    return toPem('TIME STAMP REQUEST', this.toDer());
  }

  /**
   * Sends the request, and returns the authority's whole response. It throws unless the response grants this request.
   * Call `verifyTimeStamp` to check that the authority is one you trust.
   */
  async request(authority: TimeStampAuthority): Promise<Uint8Array> {
    checkAuthority(authority, 'options');
    const { url, username = '', password = '', timeout = DEFAULT_TIMEOUT } = authority;
    isHttpUrl(url, 'options.url');
    const { exchange, MAX_RESPONSE_BYTES } = await import('./exchange.js');
    const basicAuth = username || password ? { username, password } : undefined;
    const options = { basicAuth, deadline: timeout, maxBytes: MAX_RESPONSE_BYTES };
    const post = (body: Uint8Array) =>
      new Downloader().get(url, { ...options, post: { contentType: TIME_STAMP_QUERY, body } });
    return (await exchange(this, post, 'any')).response;
  }
}

function imprintOf(options: Stamped, hash: HashAlgorithm): Uint8Array {
  const stamped = readStamped(options);
  if ('data' in stamped) return digestOf(hash, stamped.data);
  const { length } = digestOf(hash, new Uint8Array());
  if (stamped.digest.length === length) return Buffer.from(stamped.digest);
  throw new CrldError(
    'INVALID_ARGUMENT',
    `A ${hash} digest has ${length} bytes, not ${stamped.digest.length}. Set hashAlgorithm to the one that made it.`,
  );
}
