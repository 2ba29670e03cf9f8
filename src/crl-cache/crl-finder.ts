import { setImmediate as nextTurn } from 'node:timers/promises';
import type { LoadedVersion } from '../checker/loaded-version.js';
import type { Registry } from '../checker/registry.js';
import { CrldError } from '../errors/crld-error.js';
import { redactUrl } from '../fetch/url.js';
import type { Crl } from '../pki/crls/crl.js';
import { type CrlInput, readCrls } from '../pki/files/read.js';
import { directoryName, formatGeneralName, type GeneralName } from '../pki/names/general-name.js';
import { type NameInput, toGeneralNames } from '../pki/names/name-input.js';
import { compareCrls } from '../revocation/order.js';
import { acceptedCrlsOf, type StoredCrl } from '../revocation/stored-crls.js';
import {
  comparableCrls,
  hasSubjectAmong,
  isIssuedBy,
  newestOfOneSequence,
  type Point,
  setForPoint,
  sourcesAt,
  wholeSet,
  withOvertakenDeltas,
} from './crl-sets.js';

/** Where a certificate says that its CRLs are (RFC 5280 §4.2.1.13): a URL, or the point's fields. */
export type DistributionPointInput =
  | string
  | {
      readonly names?: readonly NameInput[];
      /** When present, it takes the issuer's place. */
      readonly cRLIssuer?: NameInput | readonly NameInput[];
    };

/** A stored CRL, and the version of the CA that holds it. */
export interface FoundCrl {
  readonly loaded: LoadedVersion;
  readonly crl: StoredCrl;
}

/** Finds the CRLs for `lookup`, `select` and `freshCRL`, across all CAs. The library, RPCs and mirror all use it. */
export class CrlFinder {
  /** @param requestFetch starts a fetch of the CA's due sources. It does not wait for the fetch, and never rejects. */
  constructor(
    private readonly registry: Registry,
    private readonly requestFetch: (ca: string) => void | Promise<void>,
  ) {}

  /** The CRLs for a distribution point. If there are none, it throws the reason. */
  async lookup(input: DistributionPointInput, issuer?: NameInput): Promise<FoundCrl[]> {
    const point = toPoint(input);
    const isIndirect = point.crlIssuer.length > 0;
    const issuers = isIndirect ? point.crlIssuer : toGeneralNames(issuer);
    const cas = isIndirect || issuers.length === 0 ? await this.allCas() : await this.casNamed(issuers);
    const found = await this.gather(cas, (loaded) => withOvertakenDeltas(loaded, setForPoint(loaded, point, issuers)));
    if (found.length > 0) return found;
    const wanted = [...point.names, ...issuers].map((name) => `"${redactUrl(formatGeneralName(name))}"`);
    throw new CrldError(
      'NO_SUCH_CRL',
      `No configured CA has a CRL for ${wanted.join(' and ') || 'a point with no name'}. An issuer's name must be whole, as "crld inspect" prints it.`,
    );
  }

  /** All CRLs of an issuer. Throws while one of them is not loaded. */
  async select(issuer: NameInput | readonly NameInput[]): Promise<FoundCrl[]> {
    const issuers = toGeneralNames(issuer);
    const named = await this.casNamed(issuers);
    const isWanted = (crl: StoredCrl) => isIssuedBy(crl, issuers);
    // If no CA has this name, it may be that of a signer of indirect CRLs, which any CA could have.
    return this.gather(named.length > 0 ? named : await this.allCas(), (loaded) => {
      const isInvolved = named.length > 0 ? loaded.hasCrlSource : acceptedCrlsOf(loaded.version.sources).some(isWanted);
      return isInvolved ? withOvertakenDeltas(loaded, wholeSet(loaded)).filter(isWanted) : [];
    });
  }

  /**
   * A stored CRL that is newer than `given`, if there is one. The distribution point only helps to choose the CAs to
   * refresh. Its URL is never fetched.
   */
  async newerThan(input: DistributionPointInput, given: Crl): Promise<FoundCrl | undefined> {
    const { names } = toPoint(input);
    const cas = given.scope.indirect ? await this.allCas() : await this.casNamed([directoryName(given.issuer)]);
    const concerned = new Set<string>();
    const comparable = await this.gather(cas, (loaded) => {
      const ofThisCa = comparableCrls(loaded, given);
      if (ofThisCa.length > 0 || sourcesAt(loaded, names).length > 0) concerned.add(loaded.version.name);
      return ofThisCa;
    });
    await Promise.all([...concerned].map((ca) => this.requestFetch(ca)));
    const latest = newestOfOneSequence(comparable.map(({ crl }) => crl));
    return comparable.find(({ crl }) => crl === latest && compareCrls(crl, given) > 0);
  }

  private async allCas(): Promise<string[]> {
    return [...(await this.registry.directory()).names];
  }

  private async casNamed(subjects: readonly GeneralName[]): Promise<string[]> {
    const { cas } = (await this.registry.directory()).catalog;
    return cas.filter(({ certificates }) => hasSubjectAmong(certificates, subjects)).map(({ name }) => name);
  }

  /** Collects what `pick` chooses from each CA. An indirect CRL that several CAs share is returned once. */
  private async gather(cas: readonly string[], pick: (loaded: LoadedVersion) => StoredCrl[]): Promise<FoundCrl[]> {
    const versions = await Promise.all(cas.map((ca) => this.registry.versionOf(ca)));
    const found = versions.flatMap((loaded) => pick(loaded).map((crl) => ({ loaded, crl })));
    return [...new Map(found.map((each) => [each.crl.info.sha256, each])).values()];
  }
}

/** Reads a CRL's DER in pieces. SQLite reads synchronously, so the event loop is given a turn after each piece. */
export async function* readFound({ backend }: Registry, { loaded, crl }: FoundCrl): AsyncGenerator<Uint8Array> {
  for await (const piece of backend.crl(loaded.version.name, crl.info)) {
    yield piece;
    await nextTurn();
  }
}

/** `select` answers with no CRLs while a CA's set is incomplete. Any other failure is thrown again. */
export function noneIfNotWhole(error: unknown): [] {
  if (error instanceof CrldError && (error.code === 'NOT_READY' || error.code === 'NOT_COVERED')) return [];
  throw error;
}

export function readOneCrl(input: CrlInput): Crl {
  const [crl, ...others] = readCrls(input);
  if (others.length === 0) return crl;
  throw new CrldError('INVALID_ARGUMENT', `This holds ${others.length + 1} CRLs. Ask about one at a time.`);
}

function toPoint(input: DistributionPointInput): Point {
  if (typeof input === 'string') return { names: toGeneralNames(input), crlIssuer: [] };
  if (typeof input !== 'object' || input === null || !('names' in input || 'cRLIssuer' in input)) {
    throw new CrldError('INVALID_ARGUMENT', 'A distribution point is a URL, or an object with names or cRLIssuer.');
  }
  return { names: toGeneralNames(input.names), crlIssuer: toGeneralNames(input.cRLIssuer) };
}
