// What crld may answer, worked out from what the origins have handed over. It never looks inside crld.
import { DAY, SECOND } from '../../src/pki/time.js';
import type { Certificate, Crl, Key, Point } from './authority.js';
import type { Answer, Machine } from './machines.js';
import { type Config, fileOf } from './network.js';
import type { Time } from './time.js';

const OLD_AGE = 90 * DAY;
const LAG_TOLERANCE = SECOND;

/** An origin answered a server with this CRL, or said that it had not changed. */
export interface Delivery {
  readonly crl: Crl;
  /** True time, unless `allowForClocks` has moved it. */
  at: number;
  /** What the servers' clocks showed. One of these is the date in the store. */
  readonly dates: readonly number[];
  /** An admin has since reset the CA, or taken its key or all its sources out of the config. */
  dismissed: boolean;
}

/** What one process can know and must know, from its start until it stops. */
interface Copy {
  /** The store that it first heard from. Once that is replaced, it may keep what it has until something newer comes. */
  firstStore?: number;
  lastStore?: number;
  /** It has heard of no delivery after these. */
  deliveriesWithinReach: number;
  /** It answers under one of these. */
  configs: Set<Config>;
  /** It has certainly heard of these. */
  readonly heard: Set<Delivery>;
  /** For each certificate that it has called revoked, the deliveries that it can have had that from. */
  readonly calledRevoked: Map<string, readonly Delivery[]>;
}

export interface Breach {
  readonly rule: string;
  readonly detail: string;
}

export class Model {
  private readonly deliveries: Delivery[] = [];
  private readonly copies = new WeakMap<object, Copy>();
  private storeNumber = 0;
  private latestClockReading = 0;
  /** The deliveries that went into the present store. */
  stored: readonly Delivery[] = [];

  constructor(
    private readonly time: Time,
    private config: Config,
  ) {}

  noteDelivery(crl: Crl, dates: readonly number[]): void {
    // Without the key, crld cannot tell this CRL from a forgery.
    if (!this.config.keys.includes(crl.key)) return;
    const delivery = { crl, at: this.time.now, dates, dismissed: false };
    this.deliveries.push(delivery);
    this.stored = [...this.stored, delivery];
  }

  noteConfig(config: Config): void {
    this.config = config;
    this.dismiss((key) => config.urls.length === 0 || !config.keys.includes(key));
  }

  noteReset(): void {
    this.dismiss(() => true);
  }

  noteStoreReplaced(stored: readonly Delivery[]): void {
    this.stored = stored;
    this.storeNumber++;
  }

  noteRefresh(machine: Machine): void {
    this.latestClockReading = Math.max(this.latestClockReading, machine.now());
    if (!machine.isInTouch) return;
    const copy = this.copyOn(machine);
    copy.deliveriesWithinReach = this.deliveries.length;
    if (copy.lastStore !== this.storeNumber) this.allowForClocks(machine);
    copy.lastStore = this.storeNumber;
    copy.firstStore ??= this.storeNumber;
    if (copy.firstStore === this.storeNumber) {
      for (const delivery of this.stored) copy.heard.add(delivery);
      copy.configs.clear();
    }
    copy.configs.add(this.config);
  }

  /** The rule that the answer breaks, if any. Unknown breaks none: the world may be in too bad a state for more. */
  judge(machine: Machine, answer: Answer): Breach | undefined {
    const copy = this.copyOn(machine);
    if (answer.status === 'revoked') return this.judgeRevoked(copy, answer);
    if (answer.status !== 'good') return undefined;
    if (answer.revocationUnchecked && [...copy.configs].some(({ urls }) => urls.length === 0)) return undefined;
    return this.findLostRevocation(copy, answer) ?? this.findMissingProof(copy, answer, machine.now());
  }

  /** A process that opens a store has only its own clock to age the dates in it by. One in the future counts as none. */
  private allowForClocks(machine: Machine): void {
    for (const delivery of this.stored) {
      const believable = delivery.dates.filter((date) => date <= machine.now());
      delivery.at = Math.max(delivery.at, ...believable.map((date) => date - machine.clockError));
    }
  }

  private judgeRevoked(copy: Copy, answer: Answer): Breach | undefined {
    const { certificate, revokedAt } = answer;
    const listings = this.withinReach(copy).filter(({ crl }) => crl.listed.has(certificate));
    if (listings.length === 0) return { rule: 'only what a CRL lists is revoked', detail: 'no CRL has listed it' };
    // The date tells a hold that was released from a later revocation.
    const sameDate = listings.filter(({ crl }) => crl.listed.get(certificate)?.at === revokedAt?.getTime());
    copy.calledRevoked.set(questionOf(answer), sameDate.length > 0 ? sameDate : listings);
    return undefined;
  }

  private findLostRevocation(copy: Copy, answer: Answer): Breach | undefined {
    const { certificate } = answer;
    const stands = (delivery: Delivery) => !this.isLifted(delivery, certificate, copy);
    if (copy.calledRevoked.get(questionOf(answer))?.every(stands))
      return { rule: 'what a copy has seen revoked is never good there', detail: 'it called it revoked before' };
    const listing = [...copy.heard].find((delivery) => delivery.crl.listed.has(certificate) && stands(delivery));
    return listing && { rule: 'a signed revocation is not thrown away', detail: `${listing.crl.name} lists it` };
  }

  /** Only the same key's later word in the same scope, an admin or old age lifts a revocation. */
  private isLifted({ crl, dismissed }: Delivery, certificate: Certificate, copy: Copy): boolean {
    if (dismissed || this.latestClockReading > crl.nextUpdate + OLD_AGE) return true;
    const crls = this.withinReach(copy).map((delivery) => delivery.crl);
    return crls.some((later) => isLaterWord(later, crl) && readsAsNotRevoked(later, certificate, crls));
  }

  /** Asks for more and more of a proof, to name the first thing that is missing. */
  private findMissingProof(copy: Copy, answer: Answer, clock: number): Breach | undefined {
    const isProved = (byClock: number, heedsLag: boolean) =>
      [...copy.configs].some((config) => {
        const since = heedsLag && config.maxLag ? this.time.now - config.maxLag - LAG_TOLERANCE : -Infinity;
        const confirmed = this.withinReach(copy).filter(({ at }) => at >= since);
        return provesGood(confirmed, answer, config, byClock);
      });
    if (isProved(clock, true)) return undefined;
    if (!isProved(-Infinity, false))
      return { rule: 'good needs a CRL that covers the certificate', detail: 'no such CRL, or no delta, has come' };
    if (!isProved(clock, false))
      return { rule: 'nothing is good past nextUpdate', detail: 'by its own clock the CRLs have expired' };
    return { rule: 'nothing is good past max_lag', detail: 'it has heard of no answer from the origin in that time' };
  }

  private withinReach(copy: Copy): Delivery[] {
    return this.deliveries.slice(0, copy.deliveriesWithinReach);
  }

  private dismiss(isDismissed: (key: Key) => boolean): void {
    for (const delivery of this.deliveries) delivery.dismissed ||= isDismissed(delivery.crl.key);
  }

  private copyOn({ registry = {} }: { registry?: object }): Copy {
    const copy = this.copies.get(registry) ?? {
      deliveriesWithinReach: 0,
      configs: new Set(),
      heard: new Set(),
      calledRevoked: new Map(),
    };
    this.copies.set(registry, copy);
    return copy;
  }
}

export const questionOf = ({ askedBy, certificate }: Answer): string => `${askedBy} ${certificate.serial}`;

const isSameScope = (a: Crl, b: Crl) => a.key === b.key && a.point === b.point;

/** Some CAs reissue under an unchanged number, so the date decides between equal numbers. */
function isLaterWord(later: Crl, earlier: Crl): boolean {
  return isSameScope(later, earlier) && later.number >= earlier.number && later.thisUpdate > earlier.thisUpdate;
}

/** A delta names its base only by number, so nobody can tell that a clone's delta does not fit the original's base. */
function readsAsNotRevoked(crl: Crl, certificate: Certificate, others: readonly Crl[]): boolean {
  const { base } = crl;
  if (!crl.revoked.has(certificate)) return true;
  if (!base || crl.listed.has(certificate)) return false;
  const passesForBase = (other: Crl) =>
    !other.base && isSameScope(other, base) && other.number >= base.number && other.thisUpdate < base.thisUpdate;
  return others.some((other) => passesForBase(other) && !other.listed.has(certificate));
}

function provesGood(deliveries: readonly Delivery[], answer: Answer, config: Config, clock: number): boolean {
  const { certificate } = answer;
  const files = config.urls.map(fileOf);
  const bases = deliveries.filter(({ crl }) => !crl.base);
  const isCurrent = (base: Crl, needsDelta: boolean) => {
    const deltas = deliveries.flatMap(({ crl }) => (crl.base && isSameScope(crl, base) ? [crl] : []));
    if (!needsDelta && !base.namesDelta && clock <= base.nextUpdate) return true;
    return deltas.some((delta) => clock <= expiryOfPair(base, delta));
  };
  if (answer.askedBy === 'certificate')
    return bases.some(({ crl }) => covers(crl, certificate) && isCurrent(crl, certificate.namesDelta));

  // A serial could be on any configured CRL, and cannot know of any other.
  const isPointCurrent = (point: Point) =>
    bases.some(({ crl }) => crl.point === point && isCurrent(crl, files.includes(point.deltaFile)));
  // When a CA's only source moves, the last good CRL answers until the new URL delivers.
  return files.length > 1 && files.includes(certificate.point.file)
    ? isPointCurrent(certificate.point)
    : bases.some(({ crl }) => isCurrent(crl, false));
}

/** Under any key, and from any mirror: the CRL at the URL that the certificate names, if it names one. */
function covers(crl: Crl, { point, namesUrl }: Certificate): boolean {
  return !namesUrl || crl.point === point;
}

/** A base that has overtaken its delta stands alone for as long as that delta was valid. */
function expiryOfPair(base: Crl, delta: Crl): number {
  return Math.max(base.thisUpdate, delta.thisUpdate) + (delta.nextUpdate - delta.thisUpdate);
}
