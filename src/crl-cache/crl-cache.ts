import type { Registry } from '../checker/registry.js';
import { ERROR_CODES, type ErrorCode } from '../errors/codes.js';
import { toFailure } from '../errors/crld-error.js';
import type { CrlFacts } from '../pki/crls/crl.js';
import type { CrlInput } from '../pki/files/read.js';
import type { NameInput } from '../pki/names/name-input.js';
import { acceptedCrlsOf } from '../revocation/stored-crls.js';
import { joinPieces } from '../store/parts.js';
import {
  CrlFinder,
  type DistributionPointInput,
  type FoundCrl,
  noneIfNotWhole,
  readFound,
  readOneCrl,
} from './crl-finder.js';

/** A CRL as its CA signed it. It can be passed to any function of crld that takes a CRL. */
export interface CachedCrl {
  /** Shared between callers, so do not write to it. */
  readonly der: Uint8Array;
  /** In the form of RFC 4514. */
  readonly issuer: string;
  readonly thisUpdate: Date;
  readonly nextUpdate: Date | undefined;
  readonly crlNumber: bigint | undefined;
  /** Present exactly when this is a delta CRL. */
  readonly baseCrlNumber: bigint | undefined;
  toDer(): Uint8Array;
}

export type CrlLookup =
  | { readonly available: true; readonly crls: CachedCrl[] }
  | { readonly available: false; readonly code: ErrorCode; readonly message: string };

/**
 * Hands out the CAs' signed CRLs, with the calls of Erlang's `ssl_crl_cache_api`. Each CRL is downloaded once, and kept
 * until it is replaced.
 */
export class CrlCache {
  readonly #registry: Registry;
  readonly #finder: CrlFinder;
  /** Keyed by the CRL's SHA-256. */
  readonly #downloads = new Map<string, { readonly ca: string; readonly der: Promise<Uint8Array> }>();

  /** @internal */
  constructor(registry: Registry, requestFetch: (ca: string) => void | Promise<void>) {
    this.#registry = registry;
    this.#finder = new CrlFinder(registry, requestFetch);
    registry.on('change', (ca) => this.#forgetReplaced(ca));
  }

  /** The CRLs for a distribution point, each complete CRL followed by its delta. Throws only for unreadable input. */
  async lookup(distributionPoint: DistributionPointInput, issuer?: NameInput): Promise<CrlLookup> {
    try {
      return { available: true, crls: await this.#read(() => this.#finder.lookup(distributionPoint, issuer)) };
    } catch (error) {
      const failure = toFailure(error);
      if (ERROR_CODES[failure.code] === 'input') throw error;
      return { available: false, ...failure };
    }
  }

  /** All CRLs of the issuer that has this name, or each of these names. Empty while each of those CRLs is not loaded. */
  select(issuer: NameInput | readonly NameInput[]): Promise<CachedCrl[]> {
    return this.#read(() => this.#finder.select(issuer).catch(noneIfNotWhole));
  }

  /**
   * The newest CRL with the same scope and key as `crl`, or `crl` itself if none is newer. Over gRPC, the server then
   * fetches the CA's due sources in the background.
   */
  async freshCRL(distributionPoint: DistributionPointInput, crl: CrlInput): Promise<CachedCrl> {
    const given = readOneCrl(crl);
    const [newer] = await this.#read(async () =>
      [(await this.#finder.newerThan(distributionPoint, given)) ?? []].flat(),
    );
    return newer ?? describe(given, given.der);
  }

  async #read(find: () => Promise<FoundCrl[]>): Promise<CachedCrl[]> {
    const found = await find();
    const crls: CachedCrl[] = [];
    for (const each of found) {
      try {
        crls.push(describe(each.crl, await this.#download(each)));
      } catch (error) {
        // A CRL is deleted once a later version replaces it. If the CA has a later version, start again with that each.
        const checker = this.#registry.checker(each.loaded.version.name);
        await checker.load();
        if (checker.loaded === each.loaded) throw error;
        return this.#read(find);
      }
    }
    return crls;
  }

  #download(found: FoundCrl): Promise<Uint8Array> {
    const { sha256, size } = found.crl.info;
    let der = this.#downloads.get(sha256)?.der;
    if (!der) {
      der = joinPieces(readFound(this.#registry, found), size);
      this.#downloads.set(sha256, { ca: found.loaded.version.name, der });
      der.catch(() => this.#downloads.delete(sha256));
    }
    return der;
  }

  #forgetReplaced(changed: string): void {
    if (this.#downloads.size === 0) return;
    const sources = this.#registry.checker(changed).loaded?.version.sources ?? [];
    const current = new Set(acceptedCrlsOf(sources).map(({ info }) => info.sha256));
    for (const [sha256, { ca }] of this.#downloads)
      if (ca === changed && !current.has(sha256)) this.#downloads.delete(sha256);
  }
}

function describe({ issuer, thisUpdate, nextUpdate, number, baseNumber }: CrlFacts, der: Uint8Array): CachedCrl {
  return {
    der,
    issuer: issuer.toString(),
    thisUpdate: new Date(thisUpdate),
    nextUpdate: nextUpdate === undefined ? undefined : new Date(nextUpdate),
    crlNumber: number,
    baseCrlNumber: baseNumber,
    toDer: () => der,
  };
}
