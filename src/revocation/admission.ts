import { CrldError, type Failure, fromFailure } from '../errors/crld-error.js';
import type { HighWaterMark } from '../gen/crld/store/v1/entities.js';
import type { CRLInfo, Source } from '../gen/crld/v1/version.js';
import { formatTime } from '../pki/time.js';
import { isFromTheFuture } from './freshness.js';
import { groupBy, type HeldCrl, heldCrlOf, heldCrlsOf, optionalNumber } from './held.js';
import { compareCrls, isDelta, isLaterByNumberAndDate, newest, relateDelta } from './order.js';
import { describeScope, scopeKey } from './scope.js';
import { isAtAnyOf } from './source-urls.js';
import { includesKindsAndReasonsOf, includesScopeOf, isSameCrl } from './supersession.js';

const MAX_MARKS = 4096;

export interface Admission {
  readonly source: Source;
  /** The CA's other sources. */
  readonly others: readonly Source[];
  readonly marks: readonly HighWaterMark[];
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
  const { source, marks, reset } = admission;
  // Sorted, so that the order in the file decides nothing.
  const all = file
    .map(({ info }) => heldCrlOf(info))
    .sort((a, b) => a.info.entries - b.info.entries || (a.info.sha256 < b.info.sha256 ? -1 : 1));
  const offered = groupBy(all, ({ series }) => series).flatMap((series) => newest(series) ?? []);
  const defect = file.find((crl) => crl.defect)?.defect;
  const refusal = defect ? fromFailure(defect) : refusalOf(offered, admission);
  const infosOf = (crls: readonly HeldCrl[]) => crls.map(({ info }) => info);
  if (refusal) {
    const news = all.filter((crl) => !marks.some((mark) => isSupersededByMark(crl, mark)));
    return { crls: source.crls, revokeOnly: [...source.revokeOnly, ...infosOf(news)], refusal };
  }

  const outranked = all.filter((crl) => !offered.includes(crl));
  if (reset) return { crls: infosOf(offered), revokeOnly: infosOf(outranked) };
  const held = heldCrlsOf([source]);
  // Anybody on the path can cut a CRL out of a bundle. What came from another URL says nothing about this one.
  const withdrawn = source.provisional
    ? []
    : held.filter((crl) => !offered.some(({ series }) => series === crl.series));
  const replaced = held.filter((crl) => !withdrawn.includes(crl));
  return {
    crls: [...infosOf(offered), ...withdrawn.map(({ info }) => ({ ...info, withdrawn: true }))],
    revokeOnly: [...source.revokeOnly, ...infosOf([...replaced, ...outranked])],
  };
}

function refusalOf(offered: readonly HeldCrl[], { source, others, marks, now }: Admission): CrldError | undefined {
  const complete = offered.filter((crl) => !isDelta(crl));
  const bases = [...complete, ...heldCrlsOf(others)];
  const isNew = (crl: HeldCrl) => !heldCrlsOf([source]).some((held) => isSameCrl(held, crl));
  return [
    ...offered.map((crl) => (isNew(crl) ? ifFromTheFuture(crl, now) : undefined) ?? ifOlder(crl, marks)),
    ...complete.map((crl) => ifAnotherSources(crl, source, others)),
    ...offered.filter(isDelta).map((delta) => ifWithoutBase(delta, bases) ?? ifAnotherBases(delta, source, bases)),
    source.provisional ? undefined : ifSwapped(source, offered),
  ].find(Boolean);
}

/** The marks, raised to the CRLs now held. Only the scopes unseen for longest are ever forgotten. */
export function raiseMarks(marks: readonly HighWaterMark[], sources: readonly Source[]): HighWaterMark[] {
  const bySeries = new Map(marks.map((mark) => [mark.seriesId, mark]));
  for (const crl of heldCrlsOf(sources)) {
    const { number, thisUpdate, entries } = crl.info;
    const mark = bySeries.get(crl.series);
    if (!mark || !isBelow(crl, mark)) bySeries.set(crl.series, { seriesId: crl.series, number, thisUpdate, entries });
  }
  return [...bySeries.values()].sort((a, b) => b.thisUpdate - a.thisUpdate).slice(0, MAX_MARKS);
}

function isSupersededByMark(crl: HeldCrl, { seriesId, number, thisUpdate }: HighWaterMark): boolean {
  return seriesId === crl.series && isLaterByNumberAndDate({ number: optionalNumber(number), thisUpdate }, crl);
}

/** Two CRLs can share a number and a second. The longer is then taken as the later. */
function isBelow(crl: HeldCrl, { number, thisUpdate, entries }: HighWaterMark): boolean {
  return (compareCrls(crl, { number: optionalNumber(number), thisUpdate }) || crl.info.entries - entries) < 0;
}

function ifFromTheFuture(crl: HeldCrl, now: number): CrldError | undefined {
  if (!isFromTheFuture(crl, now)) return undefined;
  const dates = `is dated ${formatTime(crl.thisUpdate)}, over 5 minutes after ${formatTime(now)}`;
  return new CrldError('CRL_FROM_FUTURE', `The CRL ${dates}. Check the CA's clock and this machine's.`);
}

function ifOlder(crl: HeldCrl, marks: readonly HighWaterMark[]): CrldError | undefined {
  const above = marks.find((mark) => mark.seriesId === crl.series && isBelow(crl, mark));
  return above && older(crl.info, above);
}

function older(offered: CRLInfo, held: CRLInfo | HighWaterMark): CrldError {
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
function ifAnotherSources(crl: HeldCrl, source: Source, others: readonly Source[]): CrldError | undefined {
  if (source.kind === 'DELTA') return wrongScope('A complete CRL came where a delta CRL belongs');
  const holds = (other: Source) => other.crls.some((info) => !info.withdrawn && heldCrlOf(info).series === crl.series);
  const isNamed = (other: Source) => other.kind !== 'DELTA' && !namesSource(crl, source) && namesSource(crl, other);
  if (!others.some((other) => (holds(other) && !other.provisional) || isNamed(other))) return undefined;
  const fix = 'Check the origin; mirrors of one CRL belong in one "url" list';
  return new CrldError('WRONG_SCOPE', `This is another source's CRL, for ${describeScope(crl.scope)}. ${fix}.`);
}

/** A delta source exists because a complete CRL named it, and may deliver only that CRL's delta. */
function ifAnotherBases(delta: HeldCrl, { kind, urls }: Source, bases: readonly HeldCrl[]): CrldError | undefined {
  const namedIt = ({ family, info }: HeldCrl) =>
    family === delta.family && info.deltaUrls.some((url) => urls.includes(url));
  if (kind !== 'DELTA' || bases.some(namedIt)) return undefined;
  return wrongScope(`This is the delta of another CRL, for ${describeScope(delta.scope)}`);
}

function ifWithoutBase(delta: HeldCrl, crls: readonly HeldCrl[]): CrldError | undefined {
  const relations = crls.filter(({ family }) => family === delta.family).map((base) => relateDelta(base, delta));
  if (relations.includes('applies') || relations.includes('superseded')) return undefined;
  return new CrldError(
    'DELTA_WITHOUT_BASE',
    `This is a delta CRL, and the complete CRL it updates (number ${delta.baseNumber} or later, same scope and key) is not loaded. Configure that CRL's URL.`,
  );
}

/** Refuses a file that swaps the source's CRL for one about other certificates, or for an earlier one of another key. */
function ifSwapped(source: Source, offered: readonly HeldCrl[]): CrldError | undefined {
  const held = heldCrlsOf([source]).filter((crl) => !isDelta(crl) && !crl.info.withdrawn);
  const complete = offered.filter((crl) => !isDelta(crl));
  const newcomers = complete.filter((crl) => !held.some(({ series }) => series === crl.series));
  for (const missing of held.filter((crl) => !offered.some(({ series }) => series === crl.series))) {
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
function succeeds(newcomer: HeldCrl, held: HeldCrl, source: Source): boolean {
  return (
    scopeKey(newcomer) === scopeKey(held) ||
    includesScopeOf(newcomer, held) ||
    (namesSource(newcomer, source) && includesKindsAndReasonsOf(newcomer, held))
  );
}

function namesSource({ scope }: HeldCrl, source: Source): boolean {
  return isAtAnyOf(source, scope.names);
}

function wrongScope(what: string): CrldError {
  return new CrldError('WRONG_SCOPE', `${what}. Check the origin; if the CA meant it, run "crld reset CA".`);
}
