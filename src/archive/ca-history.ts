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

export interface ArchivedCrl {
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
  /** The CA's sources as they are today, since the archive does not record which URL a CRL came from. */
  readonly sources: readonly Source[];
}

/** A status, and the archived CRLs that show it. */
export interface Finding {
  readonly status: RevocationStatus;
  readonly evidence: readonly ArchivedCrl[];
}

/** Answers from one CA's archive what a certificate's status was at the time `at`. */
export class CaHistory {
  private constructor(
    private readonly ca: ArchivedCa,
    private readonly at: number,
    private readonly access: ArchiveAccess,
    private readonly ids: readonly ArchiveId[],
    /** For each sequence (one key's CRLs of one scope and kind): the CRL current at `at`, the next, and the newest. */
    private readonly crlsAround: ReadonlyMap<
      string,
      { current?: ArchivedCrl; next?: ArchivedCrl; newest?: ArchivedCrl }
    >,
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
    const read = new Map<string | undefined, ArchivedCrl>();
    for await (const archived of archivedCrls(access.store, ca.name, [...names])) read.set(archived.id, archived);
    const crlsAround = [...wanted].map(([sequenceId, { current, next, newest }]) => {
      return [sequenceId, { current: read.get(current), next: read.get(next), newest: read.get(newest) }] as const;
    });
    return new CaHistory(ca, at, access, ids, new Map(crlsAround));
  }

  /** The DER of the CA's certificates as they were configured at `at`. They may have been replaced since. */
  get certificates(): Uint8Array[] {
    return distinct(this.currentCrls().flatMap(({ record }) => record.certificates));
  }

  /** Whether the archive has a CRL that was issued after `at`. */
  get hasLaterCrl(): boolean {
    return [...this.crlsAround.values()].some(({ next }) => next);
  }

  /** @param keyId of the CA's key that signed the certificate */
  async statusOf(certificate: Certificate, keyId: string): Promise<Finding> {
    const current = this.currentCrls();
    const coverage = this.coverageOf(current, keyId);
    const ifUnlisted = coverage.forCertificate(certificate, keyId);
    const archivedAs = (crl: StoredCrl | undefined) => current.filter((archived) => archived.crl === crl);
    const hasOwnCrl = ifUnlisted.byOwnKey && this.at <= ifUnlisted.freshUntil;
    // While the certificate's own key had a current CRL, the CRLs of the CA's other keys are not consulted.
    const isRelevant = (archived: ArchivedCrl) =>
      mayList(archived.crl, certificate) && !(hasOwnCrl && isOfAnotherKey(archived, keyId));

    // The CRLs that were in force at that time are searched first, since they are the best evidence.
    const inForce = coverage.crls.filter(({ base }) => archivedAs(base).some(isRelevant));
    for (const { base, delta } of inForce) {
      const evidence = [...archivedAs(base), ...archivedAs(delta)];
      const entry = await this.entryIn(certificate, evidence);
      if (entry) return revoked(entry, evidence);
    }
    for await (const archived of this.otherCandidates(certificate, isRelevant)) {
      const entry = await this.entryIn(certificate, [archived]);
      const counts = entry && (entry.reason !== 'certificateHold' || this.wasOnHold(archived, coverage.crls));
      if (entry && counts) return revoked(entry, [...(await this.baseOf(archived)), archived]);
    }
    const evidence = ifUnlisted.crls.flatMap(({ base, delta }) => [...archivedAs(base), ...archivedAs(delta)]);
    const status = statusIfUnlisted(ifUnlisted, this.at);
    const isCovered = this.wasKeyConfigured(keyId) && !ifUnlisted.crls.some((crl) => this.lacksDelta(crl));
    return status.status === 'good' && isCovered ? { status, evidence } : this.notArchived();
  }

  /** If a CA's new key was added to the config in June, the CRLs archived in May need not list its certificates. */
  private wasKeyConfigured(keyId: string): boolean {
    return keyIdsOf(this.certificates).includes(keyId);
  }

  /**
   * Whether a hold counts at `at`, although the CRL that lists it was not in force then. Usually it does not, because
   * the hold had been lifted. It counts if it is on the next CRL, since the CA had yet to publish it. It also counts if
   * its CRL was already out and nothing in force superseded it, as when a CA's numbers and dates disagree.
   */
  private wasOnHold({ id, crl }: ArchivedCrl, inForce: readonly CrlInForce[]): boolean {
    const isNext = this.crlsAround.get(parseArchiveId(id).sequenceId)?.next?.id === id;
    const isCurrent = this.crlsAround.get(parseArchiveId(id).sequenceId)?.current?.id === id;
    if (isNext) return true;
    return (isCurrent || outnumbersCrlInForce(crl, inForce)) && crl.thisUpdate <= this.at && !isSettledBy(inForce, crl);
  }

  /** The CRLs in force at `at`. The record that was archived last says which sequences were in force. */
  private currentCrls(): ArchivedCrl[] {
    const all = [...this.crlsAround.values()].flatMap(({ current }) => current ?? []);
    const inForce = new Set(latestOf(all)?.seriesInForce);
    return all.filter(({ crl }) => inForce.has(crl.scopeId) && !crl.info.withdrawn);
  }

  private coverageOf(current: readonly ArchivedCrl[], keyId: string): Coverage {
    const latest = latestOf(current);
    const isWhole =
      latest &&
      !latest.lackedASource &&
      latest.seriesInForce.every((sequenceId) => this.crlsAround.get(sequenceId)?.current);
    const crls = current.map(({ crl }) => crl.info);
    // A gap in the archive is shown to `Coverage` as a source that never loaded, which makes the answer unknown. That
    // source is given the delta URLs, since the missing CRL may be a delta.
    const missing = isWhole
      ? []
      : [Source.create({ urls: ['the archive', ...crls.flatMap(({ deltaUrls }) => deltaUrls)] })];
    const fromTheirSources = current.map(({ crl }) => {
      const today = this.ca.sources.find((source) =>
        acceptedCrlsOf([source]).some(({ scopeId }) => scopeId === crl.scopeId),
      );
      const replaced = acceptedCrlsOf(today ? [today] : []).filter(
        (stored) => stored.info.withdrawn && !isDelta(stored),
      );
      return { ...(today ?? Source.create()), crls: [crl.info, ...replaced.map(({ info }) => info)], revokeOnly: [] };
    });
    return new Coverage({
      name: this.ca.name,
      sources: [...fromTheirSources, ...missing],
      keyIds: new Set([keyId, ...keyIdsOf(latest?.certificates ?? [])]),
      policy: { grace: 0, allowStale: false, defaultLifetime: this.ca.defaultLifetime },
    });
  }

  /** Whether the CA may have had a delta out at `at` that the archive lacks, because it was pruned or never fetched. */
  private lacksDelta({ base, delta }: CrlInForce): boolean {
    const { current, next } = this.crlsAround.get(`${base.scopeId}+`) ?? {};
    if (delta || !next || (current && this.at <= expiryOf(current.crl, this.ca.defaultLifetime))) return false;
    const hadDeltas = base.info.deltaUrls.length > 0 || relateDelta(base, next.crl) === 'applies';
    // RFC 5280 §5.2.3: complete CRLs and deltas share one numbering, so if the numbers are adjacent none is missing.
    return hadDeltas && (next.crl.number ?? 0n) > (base.number ?? 0n) + 1n;
  }

  /**
   * The other CRLs that could show a revocation dated `at` or earlier. One is the next CRL, since CAs publish late. The
   * rest are those that were the last to list this serial, since a final revocation stands after the CA drops it.
   */
  private async *otherCandidates(
    certificate: Certificate,
    isRelevant: (archived: ArchivedCrl) => boolean,
  ): AsyncGenerator<ArchivedCrl> {
    const relevant = new Map([...this.crlsAround].filter(([, { newest }]) => newest && isRelevant(newest)));
    for (const { next } of relevant.values()) if (next) yield next;
    const ids = this.ids.filter(({ id, sequenceId, thisUpdate }) => {
      const around = relevant.get(sequenceId);
      return around && thisUpdate >= certificate.notBefore && id !== around.next?.id;
    });
    for await (const archived of archivedCrls(
      this.access.store,
      this.ca.name,
      ids.map(({ id }) => id),
    )) {
      if (mayHaveDropped(archived.record.dropped, certificate.serial)) yield archived;
    }
  }

  /** For a delta, the complete CRL that it applies to. Other software cannot check the evidence without it. */
  private async baseOf({ crl }: ArchivedCrl): Promise<ArchivedCrl[]> {
    if (!isDelta(crl)) return [];
    const earlier = this.ids.filter(
      ({ sequenceId, thisUpdate }) => sequenceId === crl.scopeId && thisUpdate <= crl.thisUpdate,
    );
    for await (const base of archivedCrls(this.access.store, this.ca.name, earlier.map(({ id }) => id).reverse())) {
      if (relateDelta(base.crl, crl) === 'applies') return [base];
    }
    return [];
  }

  /** The certificate's entry in a CRL and its delta, if the revocation had happened by `at`. */
  private async entryIn({ serial }: Certificate, [base, delta]: readonly ArchivedCrl[]): Promise<CrlEntry | undefined> {
    if (!base) return undefined;
    const derOf = ({ crl: { info } }: ArchivedCrl) =>
      joinPieces(readArchivedBlob(this.access.store, this.ca.name, info), info.size);
    const { certificates } = base.record;
    const crls = { base: await derOf(base), delta: delta && (await derOf(delta)) };
    const entry = await this.access.findEntry({
      serial,
      certificates,
      signerKeyId: base.crl.info.signerKeyId,
      ...crls,
    });
    // An entry with a later date counts too, if the CRL that lists it had been issued by `at`.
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

async function* archivedCrls(store: DocumentStore, ca: string, ids: readonly string[]): AsyncGenerator<ArchivedCrl> {
  for await (const [id, record] of readArchived(store, ca, ids))
    if (record.crl) yield { id, record, crl: storedCrlOf(record.crl) };
}

/** A CA that is restored from a backup may issue CRL 8 after CRL 10. CRL 8 is then the latest, but does not replace 10. */
function outnumbersCrlInForce(crl: StoredCrl, inForce: readonly CrlInForce[]): boolean {
  return (
    !isDelta(crl) &&
    inForce.some(({ base }) => base.scopeId === crl.scopeId && (crl.number ?? 0n) > (base.number ?? 0n))
  );
}

/** The record that was archived with the latest version. */
function latestOf(crls: readonly ArchivedCrl[]): ArchivedCRLEntity | undefined {
  return crls.map(({ record }) => record).sort((a, b) => b.entityVersion - a.entityVersion)[0];
}

export function distinct(encodings: readonly Uint8Array[]): Uint8Array[] {
  return [...new Map(encodings.map((der) => [toHex(der), der])).values()];
}

function keyIdsOf(certificates: readonly Uint8Array[]): string[] {
  return certificates.map((der) => keyIdOf(parseCertificate(der)));
}

/**
 * Whether another key of the CA signed the CRL, going by the CA's certificates when the CRL was archived. A delegated
 * CRL signer is not another key, since it signs for all of them.
 */
function isOfAnotherKey({ record, crl: { info } }: ArchivedCrl, keyId: string): boolean {
  return info.signerKeyId !== keyId && keyIdsOf(record.certificates).includes(info.signerKeyId);
}

/** Whether the CRL's scope could include the certificate. One that names no distribution point may be on any CRL. */
function mayList({ scope }: StoredCrl, certificate: Certificate): boolean {
  const points = certificate.distributionPoints;
  return (
    points.every(({ names }) => names.length === 0) ||
    [...points, impliedPoint(certificate)].some((point) => servesPoint(scope, point))
  );
}

function revoked({ reason, revokedAt }: CrlEntry, evidence: readonly ArchivedCrl[]): Finding {
  return { status: { status: 'revoked', reason, revokedAt }, evidence };
}
