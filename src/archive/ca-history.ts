import type { ArchivedCRLEntity } from '../gen/crld/store/v1/entities.js';
import { Source } from '../gen/crld/v1/version.js';
import { toHex } from '../pki/bytes.js';
import { type Certificate, keyIdOf, parseCertificate } from '../pki/certificates/certificate.js';
import type { CrlEntry } from '../pki/crls/entries.js';
import { formatTime } from '../pki/time.js';
import { Coverage, statusIfUnlisted } from '../revocation/coverage.js';
import { expiryOf } from '../revocation/freshness.js';
import { isDelta, relateDelta } from '../revocation/order.js';
import { impliedPoint, servesPoint } from '../revocation/scope.js';
import { type RevocationStatus, unknown } from '../revocation/status.js';
import { acceptedCrlsOf, type CrlInForce, type StoredCrl, storedCrlOf } from '../revocation/stored-crls.js';
import { isSettledBy } from '../revocation/supersession.js';
import type { DocumentStore } from '../store/document-store.js';
import { joinPieces } from '../store/parts.js';
import { type FindInput, mayHaveDropped } from './crl-scans.js';
import { type ArchiveId, listArchive, parseArchiveId, readArchived, readArchivedBlob } from './entities.js';

export interface Archived {
  readonly id: string;
  readonly record: ArchivedCRLEntity;
  readonly crl: StoredCrl;
}

export interface ArchiveAccess {
  readonly store: DocumentStore;
  readonly findEntry: (input: FindInput) => CrlEntry | undefined | Promise<CrlEntry | undefined>;
}

export interface ArchivedCa {
  readonly name: string;
  readonly defaultLifetime: number;
  /** Today's, since the archive does not record which URL a CRL came from. */
  readonly sources: readonly Source[];
}

/** A status, and the archived CRLs that show it. */
export interface Finding {
  readonly status: RevocationStatus;
  readonly evidence: readonly Archived[];
}

/** One CA's archive, as seen from one time. */
export class CaHistory {
  private constructor(
    private readonly ca: ArchivedCa,
    private readonly at: number,
    private readonly access: ArchiveAccess,
    private readonly ids: readonly ArchiveId[],
    /** Of each sequence: the CRL that was current, the one after it, and the newest. */
    private readonly crlsAround: ReadonlyMap<string, { current?: Archived; next?: Archived; newest?: Archived }>,
  ) {}

  static async open(ca: ArchivedCa, at: number, access: ArchiveAccess): Promise<CaHistory> {
    const ids = await listArchive(access.store, ca.name);
    const wanted = new Map<string, { current?: string; next?: string; newest: string }>();
    for (const { id, sequenceId, thisUpdate } of ids) {
      const { current, next } = wanted.get(sequenceId) ?? {};
      wanted.set(
        sequenceId,
        thisUpdate <= at ? { current: id, newest: id } : { current, next: next ?? id, newest: id },
      );
    }
    const names = new Set([...wanted.values()].flatMap(Object.values).filter(Boolean));
    const read = new Map<string | undefined, Archived>();
    for await (const archived of archivedCrls(access.store, ca.name, [...names])) read.set(archived.id, archived);
    const crlsAround = [...wanted].map(([sequenceId, { current, next, newest }]) => {
      return [sequenceId, { current: read.get(current), next: read.get(next), newest: read.get(newest) }] as const;
    });
    return new CaHistory(ca, at, access, ids, new Map(crlsAround));
  }

  /** The CA's certificates as they were configured then, which may since have been replaced. DER. */
  get certificates(): Uint8Array[] {
    return distinct(this.currentCrls().flatMap(({ record }) => record.certificates));
  }

  /** Whether it has a CRL from after that time. */
  get goesOn(): boolean {
    return [...this.crlsAround.values()].some(({ next }) => next);
  }

  /** @param keyId of the CA's key that signed the certificate */
  async statusOf(certificate: Certificate, keyId: string): Promise<Finding> {
    const current = this.currentCrls();
    const coverage = this.coverageOf(current, keyId);
    const ifUnlisted = coverage.forCertificate(certificate, keyId);
    const archivedAs = (crl: StoredCrl | undefined) => current.filter((archived) => archived.crl === crl);
    const hasOwnCrl = ifUnlisted.byOwnKey && this.at <= ifUnlisted.freshUntil;
    const isRelevant = (archived: Archived) =>
      mayList(archived.crl, certificate) && !(hasOwnCrl && isOfAnotherKey(archived, keyId));

    // What was known then comes first: it is the best evidence.
    const inForce = coverage.crls.filter(({ base }) => archivedAs(base).some(isRelevant));
    for (const { base, delta } of inForce) {
      const evidence = [...archivedAs(base), ...archivedAs(delta)];
      const entry = await this.entryIn(certificate, evidence);
      if (entry) return revoked(entry, evidence);
    }
    for await (const archived of this.otherCandidates(certificate, isRelevant)) {
      const entry = await this.entryIn(certificate, [archived]);
      const counts = entry && (entry.reason !== 'certificateHold' || this.holdsAtTheTime(archived, coverage.crls));
      if (entry && counts) return revoked(entry, [...(await this.baseOf(archived)), archived]);
    }
    const evidence = ifUnlisted.crls.flatMap(({ base, delta }) => [...archivedAs(base), ...archivedAs(delta)]);
    const status = statusIfUnlisted(ifUnlisted, this.at);
    // Nothing says that the CRLs of that time spoke for a key that was configured later.
    const isWhole = keyIdsOf(this.certificates).includes(keyId) && !ifUnlisted.crls.some((crl) => this.lacksDelta(crl));
    return status.status === 'good' && isWhole ? { status, evidence } : this.notArchived();
  }

  /** A hold that was not on a CRL in force had been lifted, unless it had yet to be published or nothing superseded it. */
  private holdsAtTheTime({ id, crl }: Archived, inForce: readonly CrlInForce[]): boolean {
    const isNext = this.crlsAround.get(parseArchiveId(id).sequenceId)?.next?.id === id;
    const isLastOfItsSeries = this.crlsAround.get(parseArchiveId(id).sequenceId)?.current?.id === id;
    const isOutOfOrder = inForce.some(
      ({ base }) => base.scopeId === crl.scopeId && (crl.number ?? 0n) > (base.number ?? 0n) && !isDelta(crl),
    );
    return isNext || ((isLastOfItsSeries || isOutOfOrder) && crl.thisUpdate <= this.at && !isSettledBy(inForce, crl));
  }

  /** Of the sequences that were in force, going by the last version that any of their CRLs came with. */
  private currentCrls(): Archived[] {
    const all = [...this.crlsAround.values()].flatMap(({ current }) => current ?? []);
    const inForce = new Set(latestOf(all)?.seriesInForce);
    return all.filter(({ crl }) => inForce.has(crl.scopeId) && !crl.info.withdrawn);
  }

  private coverageOf(current: readonly Archived[], keyId: string): Coverage {
    const latest = latestOf(current);
    const isWhole =
      latest &&
      !latest.lackedASource &&
      latest.seriesInForce.every((sequenceId) => this.crlsAround.get(sequenceId)?.current);
    const crls = current.map(({ crl }) => crl.info);
    // What is missing stands as a source that was never loaded, at the URL of any delta that is among it.
    const missing = isWhole
      ? []
      : [Source.create({ urls: ['the archive', ...crls.flatMap(({ deltaUrls }) => deltaUrls)] })];
    const fromTheirSources = current.map(({ crl }) => {
      const today = this.ca.sources.find((source) =>
        acceptedCrlsOf([source]).some(({ scopeId }) => scopeId === crl.scopeId),
      );
      const replaced = acceptedCrlsOf(today ? [today] : []).filter((held) => held.info.withdrawn && !isDelta(held));
      return { ...(today ?? Source.create()), crls: [crl.info, ...replaced.map(({ info }) => info)], revokeOnly: [] };
    });
    return new Coverage({
      name: this.ca.name,
      sources: [...fromTheirSources, ...missing],
      keyIds: new Set([keyId, ...keyIdsOf(latest?.certificates ?? [])]),
      policy: { grace: 0, allowStale: false, defaultLifetime: this.ca.defaultLifetime },
    });
  }

  /** Whether a delta may have been out that has been pruned, or was never fetched. */
  private lacksDelta({ base, delta }: CrlInForce): boolean {
    const { current, next } = this.crlsAround.get(`${base.scopeId}+`) ?? {};
    if (delta || !next || (current && this.at <= expiryOf(current.crl, this.ca.defaultLifetime))) return false;
    const hadDeltas = base.info.deltaUrls.length > 0 || relateDelta(base, next.crl) === 'applies';
    // RFC 5280 §5.2.3: both kinds share one sequence, so nothing came between neighbouring numbers.
    return hadDeltas && (next.crl.number ?? 0n) > (base.number ?? 0n) + 1n;
  }

  /**
   * The other CRLs that could show a revocation dated by then: the next, since CAs publish late, and each one that
   * was the last to list this serial, since a final revocation does not end when the CA drops it.
   */
  private async *otherCandidates(
    certificate: Certificate,
    isRelevant: (archived: Archived) => boolean,
  ): AsyncGenerator<Archived> {
    const relevant = new Map([...this.crlsAround].filter(([, { newest }]) => newest && isRelevant(newest)));
    for (const { next } of relevant.values()) if (next) yield next;
    const ids = this.ids.filter(({ id, sequenceId, thisUpdate }) => {
      const seen = relevant.get(sequenceId);
      return seen && thisUpdate >= certificate.notBefore && id !== seen.next?.id;
    });
    for await (const archived of archivedCrls(
      this.access.store,
      this.ca.name,
      ids.map(({ id }) => id),
    )) {
      if (mayHaveDropped(archived.record.dropped, certificate.serial)) yield archived;
    }
  }

  /** A delta proves nothing to others without a complete CRL that it applies to. */
  private async baseOf({ crl }: Archived): Promise<Archived[]> {
    if (!isDelta(crl)) return [];
    const earlier = this.ids.filter(
      ({ sequenceId, thisUpdate }) => sequenceId === crl.scopeId && thisUpdate <= crl.thisUpdate,
    );
    for await (const base of archivedCrls(this.access.store, this.ca.name, earlier.map(({ id }) => id).reverse())) {
      if (relateDelta(base.crl, crl) === 'applies') return [base];
    }
    return [];
  }

  /** Only an entry dated by then. */
  private async entryIn({ serial }: Certificate, [base, delta]: readonly Archived[]): Promise<CrlEntry | undefined> {
    if (!base) return undefined;
    const derOf = ({ crl: { info } }: Archived) =>
      joinPieces(readArchivedBlob(this.access.store, this.ca.name, info), info.size);
    const { certificates } = base.record;
    const crls = { base: await derOf(base), delta: delta && (await derOf(delta)) };
    const entry = await this.access.findEntry({
      serial,
      certificates,
      signerKeyId: base.crl.info.signerKeyId,
      ...crls,
    });
    // Being on a CRL that was out by then counts too, whatever date the entry bears.
    return entry && Math.min(entry.revokedAt.getTime(), (delta ?? base).crl.thisUpdate) <= this.at ? entry : undefined;
  }

  private notArchived(): Finding {
    const why = this.ids[0]
      ? `Its first CRL is of ${formatTime(this.ids[0].thisUpdate)}.`
      : 'It is empty: set archive_retention for that CA.';
    const message = `The archive of "${this.ca.name}" has no CRL that was current for this certificate at ${formatTime(this.at)}. ${why}`;
    return { status: unknown('NOT_ARCHIVED', message), evidence: [] };
  }
}

async function* archivedCrls(store: DocumentStore, ca: string, ids: readonly string[]): AsyncGenerator<Archived> {
  for await (const [id, record] of readArchived(store, ca, ids))
    if (record.crl) yield { id, record, crl: storedCrlOf(record.crl) };
}

function latestOf(crls: readonly Archived[]): ArchivedCRLEntity | undefined {
  return crls.map(({ record }) => record).sort((a, b) => b.entityVersion - a.entityVersion)[0];
}

export function distinct(encodings: readonly Uint8Array[]): Uint8Array[] {
  return [...new Map(encodings.map((der) => [toHex(der), der])).values()];
}

function keyIdsOf(certificates: readonly Uint8Array[]): string[] {
  return certificates.map((der) => keyIdOf(parseCertificate(der)));
}

/** By the config that it came under, which may be of another time. A delegated signer speaks for every key. */
function isOfAnotherKey({ record, crl: { info } }: Archived, keyId: string): boolean {
  return info.signerKeyId !== keyId && keyIdsOf(record.certificates).includes(info.signerKeyId);
}

/** A certificate that names no point could be on any CRL. */
function mayList({ scope }: StoredCrl, certificate: Certificate): boolean {
  const points = certificate.distributionPoints;
  return (
    points.every(({ names }) => names.length === 0) ||
    [...points, impliedPoint(certificate)].some((point) => servesPoint(scope, point))
  );
}

function revoked({ reason, revokedAt }: CrlEntry, evidence: readonly Archived[]): Finding {
  return { status: { status: 'revoked', reason, revokedAt }, evidence };
}
