import { randomBytes } from 'node:crypto';
import { type Failure, inContext, toFailure } from '../../errors/crld-error.js';
import { redactUrl } from '../../fetch/url.js';
import { toHex } from '../../pki/bytes.js';
import { accessUrlsOf, type Certificate } from '../../pki/certificates/certificate.js';
import type { Crl } from '../../pki/crls/crl.js';
import { readCertificates, readCrls } from '../../pki/files/read.js';
import { encodeOcspRequest, type OcspResponse, readOcspResponses } from '../../pki/ocsp.js';
import { printable } from '../../pki/text.js';
import type { Budget } from '../budget.js';
import type { CertificatePool } from '../building/certificate-pool.js';
import type { Link } from '../building/path.js';
import { remember } from '../memo.js';

/** `'optional'` sends a nonce and refuses a wrong one, but accepts the answers without one that CDNs serve. */
export type NonceUse = 'optional' | 'required' | 'none';

export interface FetchRequest {
  /** Absent for a CRL, whose limit is the downloader's. */
  readonly maxBytes?: number;
  readonly post?: { readonly contentType: string; readonly body: Uint8Array };
}

/** Downloads for the validator. Every URL comes from a certificate or a CRL, and so is untrusted. */
export interface ChainDownloader {
  readonly ocspNonce?: NonceUse;
  /** False for a URL that cannot be downloaded, such as `ldap:///…`, which names no host. */
  accepts(url: string): boolean;
  get(url: string, request: FetchRequest): Promise<Uint8Array>;
}

/** An OCSP response, with the nonce that it should repeat if we asked for it. */
export interface OcspExchange {
  readonly response: OcspResponse;
  readonly nonce?: { readonly value: Uint8Array; readonly required: boolean };
}

type Download<T> = { readonly items: readonly T[]; readonly failure?: Failure };

const MAX_SMALL_BYTES = 1024 * 1024;
const NONCE_OCTETS = 32; // RFC 8954 §2.1

/** The downloads of one validation. Each is made at most once, and a failed download is returned, not thrown. */
export class Downloads {
  readonly #certificates = new Map<string, Promise<Download<Certificate>>>();
  readonly #crls = new Map<string, Promise<Download<Crl>>>();
  readonly #exchanges = new Map<string, Promise<Download<OcspExchange>>>();
  /** Why downloads of issuers' certificates failed. */
  readonly issuerFailures = new Set<Failure>();

  constructor(
    private readonly downloader: ChainDownloader,
    private readonly budget: Budget,
  ) {}

  fetchable(urls: readonly string[]): string[] {
    return urls.filter((url) => this.downloader.accepts(url));
  }

  /** Follows the caIssuers URLs of a certificate or CRL until one adds to the pool, and says whether one did. */
  async addIssuers(signed: Certificate | Crl, pool: CertificatePool): Promise<boolean> {
    for (const url of this.fetchable(accessUrlsOf(signed).caIssuers)) {
      const { items, failure } = await remember(this.#certificates, url, () =>
        this.#get(url, { maxBytes: MAX_SMALL_BYTES }, readCertificates),
      );
      if (failure) this.issuerFailures.add(failure);
      if (items.filter((certificate) => pool.add(certificate)).length > 0) return true;
    }
    return false;
  }

  crls(url: string): Promise<Download<Crl>> {
    return remember(this.#crls, url, () => this.#get(url, {}, readCrls));
  }

  ocsp(url: string, { certificate, issuer }: Link): Promise<Download<OcspExchange>> {
    return remember(this.#exchanges, `${toHex(encodeOcspRequest(certificate, issuer.spki))} ${url}`, () => {
      const { ocspNonce } = this.downloader;
      const nonce =
        ocspNonce === 'none' ? undefined : { value: randomBytes(NONCE_OCTETS), required: ocspNonce === 'required' };
      const body = encodeOcspRequest(certificate, issuer.spki, nonce?.value);
      const request = { maxBytes: MAX_SMALL_BYTES, post: { contentType: 'application/ocsp-request', body } };
      return this.#get(url, request, (bytes) => readOcspResponses(bytes).map((response) => ({ response, nonce })));
    });
  }

  async #get<T>(url: string, request: FetchRequest, read: (bytes: Uint8Array) => T[]): Promise<Download<T>> {
    this.budget.spend('downloads');
    try {
      const bytes = await this.downloader.get(url, request);
      return { items: readFrom(url, () => read(bytes)) };
    } catch (error) {
      const { code, message } = toFailure(error);
      return { items: [], failure: { code: code === 'FETCH_TIMEOUT' ? code : 'FETCH_FAILED', message } };
    }
  }
}

function readFrom<T>(url: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw inContext(printable(redactUrl(url)), error);
  }
}
