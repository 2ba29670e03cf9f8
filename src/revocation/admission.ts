import { CrldError, type Failure, fromFailure } from '../errors/crld-error.js';
import type { HighestNumberSeen } from '../gen/crld/store/v1/entities.js';
import type { CRLInfo, Source } from '../gen/crld/v1/version.js';
import { formatTime } from '../pki/time.js';
import { isFromTheFuture } from './freshness.js';
import { compareCrls, isDelta, isLaterByNumberAndDate, newest, relateDelta } from './order.js';
import { describeScope, scopeKey } from './scope.js';
import { isAtAnyOf } from './source-urls.js';
import { acceptedCrlsOf, groupBy, optionalNumber, type StoredCrl, storedCrlOf } from './stored-crls.js';
import { includesKindsAndReasonsOf, includesScopeOf, isSameCrl } from './supersession.js';

const MAX_HIGHEST_NUMBERS = 4096;

export interface Admission {
  readonly source: Source;
  /** The CA's other sources. */
  readonly others: readonly Source[];
  readonly highestNumbersSeen: readonly HighestNumberSeen[];
  readonly now: number;
  /** An admin has said that what the source held may be forgotten. */
  readonly reset?: boolean;
}

/** What the source holds after a download. */
export interface Admitted extends Pick<Source, 'crls' | 'revokeOnly'> {
  /** Why the download did not replace the source's CRLs. */
  readonly refusal?: CrldError;
}

/**
 * Decides whether a file's verified CRLs may show certificates to be good. A signature shows that the CA issued a CRL,
 * not that it is the one asked for: an old or a different one would hide revocations. Refused or replaced, every CRL
 * goes on revoking until `withoutSpentCrls` finds it superseded.
 */
export function admit(file: readonly { info: CRLInfo; defect?: Failure }[], admission: Admission): Admitted {
  const { source, highestNumbersSeen, reset } = admission;
  // Sorted, so that the order in the file decides nothing.
  const all = file
    .map(({ info }) => storedCrlOf(info))
    .sort((a, b) => a.info.entries - b.info.entries || (a.info.sha256 < b.info.sha256 ? -1 : 1));
  const offered = groupBy(all, ({ sequenceId }) => sequenceId).flatMap((sequence) => newest(sequence) ?? []);
  const defect = file.find((crl) => crl.defect)?.defect;
  const refusal = defect ? fromFailure(defect) : refusalOf(offered, admission);
  const infosOf = (crls: readonly StoredCrl[]) => crls.map(({ info }) => info);
  if (refusal) {
    const news = all.filter((crl) => !highestNumbersSeen.some((highest) => isSupersededByHighest(crl, highest)));
    return { crls: source.crls, revokeOnly: [...source.revokeOnly, ...infosOf(news)], refusal };
  }

  const outranked = all.filter((crl) => !offered.includes(crl));
  if (reset) return { crls: infosOf(offered), revokeOnly: infosOf(outranked) };
  const held = acceptedCrlsOf([source]);
  // Anybody on the path can cut a CRL out of a bundle. What came from another URL says nothing about this one.
  const withdrawn = source.provisional
    ? []
    : held.filter((crl) => !offered.some(({ sequenceId }) => sequenceId === crl.sequenceId));
  const replaced = held.filter((crl) => !withdrawn.includes(crl));
  return {
    crls: [...infosOf(offered), ...withdrawn.map(({ info }) => ({ ...info, withdrawn: true }))],
    revokeOnly: [...source.revokeOnly, ...infosOf([...replaced, ...outranked])],
  };
}

function refusalOf(
  offered: readonly StoredCrl[],
  { source, others, highestNumbersSeen, now }: Admission,
): CrldError | undefined {
  const complete = offered.filter((crl) => !isDelta(crl));
  const bases = [...complete, ...acceptedCrlsOf(others)];
  const isNew = (crl: StoredCrl) => !acceptedCrlsOf([source]).some((held) => isSameCrl(held, crl));
  return [
    ...offered.map((crl) => (isNew(crl) ? ifFromTheFuture(crl, now) : undefined) ?? ifOlder(crl, highestNumbersSeen)),
    ...complete.map((crl) => ifAnotherSources(crl, source, others)),
    ...offered.filter(isDelta).map((delta) => ifWithoutBase(delta, bases) ?? ifAnotherBases(delta, source, bases)),
    source.provisional ? undefined : ifSwapped(source, offered),
  ].find(Boolean);
}

/** The highest numbers seen, raised to the CRLs now held. Only the scopes unseen for longest are ever forgotten. */
export function raiseHighestNumbers(
  highestNumbersSeen: readonly HighestNumberSeen[],
  sources: readonly Source[],
): HighestNumberSeen[] {
  const bySequence = new Map(highestNumbersSeen.map((highest) => [highest.seriesId, highest]));
  for (const crl of acceptedCrlsOf(sources)) {
    const { number, thisUpdate, entries } = crl.info;
    const highest = bySequence.get(crl.sequenceId);
    if (!highest || !isBelow(crl, highest))
      bySequence.set(crl.sequenceId, { seriesId: crl.sequenceId, number, thisUpdate, entries });
  }
  return [...bySequence.values()].sort((a, b) => b.thisUpdate - a.thisUpdate).slice(0, MAX_HIGHEST_NUMBERS);
}

function isSupersededByHighest(crl: StoredCrl, { seriesId, number, thisUpdate }: HighestNumberSeen): boolean {
  return seriesId === crl.sequenceId && isLaterByNumberAndDate({ number: optionalNumber(number), thisUpdate }, crl);
}

/** Two CRLs can share a number and a second. The longer is then taken as the later. */
function isBelow(crl: StoredCrl, { number, thisUpdate, entries }: HighestNumberSeen): boolean {
  return (compareCrls(crl, { number: optionalNumber(number), thisUpdate }) || crl.info.entries - entries) < 0;
}

function ifFromTheFuture(crl: StoredCrl, now: number): CrldError | undefined {
  if (!isFromTheFuture(crl, now)) return undefined;
  const dates = `is dated ${formatTime(crl.thisUpdate)}, over 5 minutes after ${formatTime(now)}`;
  return new CrldError('CRL_FROM_FUTURE', `The CRL ${dates}. Check the CA's clock and this machine's.`);
}

function ifOlder(crl: StoredCrl, highestNumbersSeen: readonly HighestNumberSeen[]): CrldError | undefined {
  const above = highestNumbersSeen.find((highest) => highest.seriesId === crl.sequenceId && isBelow(crl, highest));
  return above && older(crl.info, above);
}

function older(offered: CRLInfo, held: CRLInfo | HighestNumberSeen): CrldError {
  const label = ({ number, thisUpdate }: typeof held) =>
    `${number ? `number ${number} of ` : ''}${formatTime(thisUpdate)}`;
  const relation =
    offered.thisUpdate > held.thisUpdate ? 'is out of order: it is dated later, but by its number older' : 'is older';
  return new CrldError(
    'CRL_OLDER',
    `The CRL (${label(offered)}) ${relation} than one already accepted (${label(held)}). If the CA restarted its numbering, run "crld reset CA".`,
  );
}

/** An origin that answers one partition's URL with another's CRL would hide the first partition. */
function ifAnotherSources(crl: StoredCrl, source: Source, others: readonly Source[]): CrldError | undefined {
  if (source.kind === 'DELTA') return wrongScope('A complete CRL came where a delta CRL belongs');
  const holds = (other: Source) =>
    other.crls.some((info) => !info.withdrawn && storedCrlOf(info).sequenceId === crl.sequenceId);
  const isNamed = (other: Source) => other.kind !== 'DELTA' && !namesSource(crl, source) && namesSource(crl, other);
  if (!others.some((other) => (holds(other) && !other.provisional) || isNamed(other))) return undefined;
  const fix = 'Check the origin; mirrors of one CRL belong in one "url" list';
  return new CrldError('WRONG_SCOPE', `This is another source's CRL, for ${describeScope(crl.scope)}. ${fix}.`);
}

/** A delta source exists because a complete CRL named it, and may deliver only that CRL's delta. */
function ifAnotherBases(delta: StoredCrl, { kind, urls }: Source, bases: readonly StoredCrl[]): CrldError | undefined {
  const namedIt = ({ scopeId, info }: StoredCrl) =>
    scopeId === delta.scopeId && info.deltaUrls.some((url) => urls.includes(url));
  if (kind !== 'DELTA' || bases.some(namedIt)) return undefined;
  return wrongScope(`This is the delta of another CRL, for ${describeScope(delta.scope)}`);
}

function ifWithoutBase(delta: StoredCrl, crls: readonly StoredCrl[]): CrldError | undefined {
  const relations = crls.filter(({ scopeId }) => scopeId === delta.scopeId).map((base) => relateDelta(base, delta));
  if (relations.includes('applies') || relations.includes('superseded')) return undefined;
  return new CrldError(
    'DELTA_WITHOUT_BASE',
    `This is a delta CRL, and the complete CRL it updates (number ${delta.baseNumber} or later, same scope and key) is not loaded. Configure that CRL's URL.`,
  );
}

/** Refuses a file that swaps the source's CRL for one about other certificates, or for an earlier one of another key. */
function ifSwapped(source: Source, offered: readonly StoredCrl[]): CrldError | undefined {
  const held = acceptedCrlsOf([source]).filter((crl) => !isDelta(crl) && !crl.info.withdrawn);
  const complete = offered.filter((crl) => !isDelta(crl));
  const newcomers = complete.filter((crl) => !held.some(({ sequenceId }) => sequenceId === crl.sequenceId));
  for (const missing of held.filter((crl) => !offered.some(({ sequenceId }) => sequenceId === crl.sequenceId))) {
    const successor = newcomers.find((newcomer) => succeeds(newcomer, missing, source));
    if (successor && successor.thisUpdate < missing.thisUpdate) return older(successor.info, missing.info);
    if (!successor && newcomers.length === complete.length) {
      const instead = complete[0] ? `one for ${describeScope(complete[0].scope)}` : 'only a delta CRL';
      return wrongScope(`This source had the CRL for ${describeScope(missing.scope)}, and now gives ${instead}`);
    }
  }
  return undefined;
}

/** The same scope under a new key, a scope no narrower, or one that now names this very source. */
function succeeds(newcomer: StoredCrl, held: StoredCrl, source: Source): boolean {
  return (
    scopeKey(newcomer) === scopeKey(held) ||
    includesScopeOf(newcomer, held) ||
    (namesSource(newcomer, source) && includesKindsAndReasonsOf(newcomer, held))
  );
}

function namesSource({ scope }: StoredCrl, source: Source): boolean {
  return isAtAnyOf(source, scope.names);
}

function wrongScope(what: string): CrldError {
  return new CrldError('WRONG_SCOPE', `${what}. Check the origin; if the CA meant it, run "crld reset CA".`);
}
