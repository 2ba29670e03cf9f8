// The rules that a verified CRL must pass before it can show a certificate to be good. A new rule goes in `refusalOf`.
import { CrldError, type Failure, fromFailure } from '../errors/crld-error.js';
import type { HighestNumberSeen } from '../gen/crld/store/v1/entities.js';
import type { CRLInfo, Source } from '../gen/crld/v1/version.js';
import { formatTime } from '../pki/time.js';
import { isFromTheFuture } from './freshness.js';
import { compareCrls, isDelta, isLaterByNumberAndDate, newest, relateDelta } from './order.js';
import { describeScope, scopeKey } from './scope.js';
import { isAtAnyOf } from './source-urls.js';
import { acceptedCrlsOf, groupBy, optionalNumber, type StoredCrl, storedCrlOf } from './stored-crls.js';
import { includesKindsAndReasonsOf, includesScopeOf, isSameCrl, supersedes } from './supersession.js';

const MAX_HIGHEST_NUMBERS = 4096;

export interface Admission {
  readonly source: Source;
  /** The CA's other sources. */
  readonly others: readonly Source[];
  readonly highestNumbersSeen: readonly HighestNumberSeen[];
  readonly now: number;
  /** An admin has run `crld reset`, so the source's earlier CRLs may be forgotten. */
  readonly reset?: boolean;
}

/** A verified CRL in a downloaded file. */
export interface OfferedCrl {
  readonly info: CRLInfo;
  readonly defect?: Failure;
  /** Another crld's mirror passes it on as one that only revokes. */
  readonly revokesOnly?: boolean;
}

/** The source's CRLs after a download. */
export interface Admitted extends Pick<Source, 'crls' | 'revokeOnly'>, Partial<Pick<Source, 'replacedKeyIds'>> {
  /** Why the download did not replace the source's CRLs. */
  readonly refusal?: CrldError;
}

/**
 * Decides whether a file's verified CRLs may show certificates to be good. A signature shows that the CA issued a CRL,
 * not that it is the one asked for: an old or a different one would hide revocations. Refused or replaced, every CRL
 * goes on revoking until `withoutSpentCrls` finds it superseded.
 */
export function admit(file: readonly OfferedCrl[], admission: Admission): Admitted {
  const { source, highestNumbersSeen, reset } = admission;
  const candidates = file.filter(({ revokesOnly }) => !revokesOnly);
  // Sorted, so that the order in the file decides nothing.
  const all = candidates
    .map(({ info }) => storedCrlOf(info))
    .sort((a, b) => a.info.entries - b.info.entries || (a.info.sha256 < b.info.sha256 ? -1 : 1));
  const offered = groupBy(all, ({ sequenceId }) => sequenceId).flatMap((sequence) => newest(sequence) ?? []);
  const defect = candidates.find((crl) => crl.defect)?.defect;
  const refusal = defect ? fromFailure(defect) : refusalOf(offered, admission);
  const infosOf = (crls: readonly StoredCrl[]) => crls.map(({ info }) => info);
  const passedOn = file.flatMap(({ info, revokesOnly }) => (revokesOnly ? info : []));
  if (refusal) {
    // A replay of an old CRL must not bring back a hold that the CA has since released.
    const revoking = all.filter((crl) => !highestNumbersSeen.some((highest) => isSupersededByHighest(crl, highest)));
    return { crls: source.crls, revokeOnly: [...source.revokeOnly, ...infosOf(revoking), ...passedOn], refusal };
  }

  const outranked = all
    .filter((crl) => !offered.includes(crl))
    .map((crl) => (mayBeUnlabelledPartition(crl, offered) ? { ...crl.info, publishedBesideLater: true } : crl.info));
  const previous = acceptedCrlsOf([source]);
  const replacedKeyIds = replacedKeyIdsAfter(source, previous, offered);
  if (reset) return { crls: infosOf(offered), revokeOnly: [...outranked, ...passedOn], replacedKeyIds };
  // A bundle is not signed as a whole, so a CRL that has vanished from it may have been cut out on the way.
  const withdrawn = hasMoved(source) ? [] : previous.filter((crl) => !hasCrlOfSameSequence(offered, crl));
  const replaced = previous.filter((crl) => !withdrawn.includes(crl) && !all.some((again) => isSameCrl(again, crl)));
  // What may be an unlabelled partition can be cut out of a bundle too, so it is kept until it expires.
  const earlier = source.revokeOnly.filter(
    ({ publishedBesideLater, sha256, nextUpdate = Infinity }) =>
      !publishedBesideLater || (admission.now <= nextUpdate && !outranked.some((again) => again.sha256 === sha256)),
  );
  return {
    crls: [...infosOf(offered), ...withdrawn.map(({ info }) => ({ ...info, withdrawn: true }))],
    revokeOnly: [...earlier, ...infosOf(replaced), ...outranked, ...passedOn],
    replacedKeyIds,
  };
}

/** Some CAs partition their CRLs without saying so in them. In one file, two such partitions look like two issues of one CRL. */
function mayBeUnlabelledPartition(crl: StoredCrl, offered: readonly StoredCrl[]): boolean {
  const isLiveBeside = (later: StoredCrl) => later.thisUpdate < (crl.nextUpdate ?? Infinity);
  return (
    !crl.info.issuingDistributionPoint &&
    !isDelta(crl) &&
    offered.some((later) => later.sequenceId === crl.sequenceId && supersedes(later, crl) && isLiveBeside(later))
  );
}

/** A key is replaced when its CRL goes as a new key's comes. A CRL that is cut out of a bundle is replaced by nothing. */
function replacedKeyIdsAfter(source: Source, previous: readonly StoredCrl[], offered: readonly StoredCrl[]): string[] {
  const keyIdsOf = (crls: readonly StoredCrl[]) => crls.flatMap(({ info }) => (info.withdrawn ? [] : info.signerKeyId));
  const [before, after] = [keyIdsOf(previous), keyIdsOf(offered)];
  const hasNewKey = after.some((keyId) => !previous.some(({ info }) => info.signerKeyId === keyId));
  // At another URL, another key's CRL is no successor: AD CS gives each key a URL of its own.
  if (hasNewKey && hasMoved(source)) return [];
  return [...new Set([...source.replacedKeyIds, ...(hasNewKey ? before : [])])].filter((id) => !after.includes(id));
}

function refusalOf(
  offered: readonly StoredCrl[],
  { source, others, highestNumbersSeen, now, reset }: Admission,
): CrldError | undefined {
  const complete = offered.filter((crl) => !isDelta(crl));
  const bases = [...complete, ...acceptedCrlsOf(others)];
  const isNew = (crl: StoredCrl) => !acceptedCrlsOf([source]).some((previous) => isSameCrl(previous, crl));
  return [
    ...offered.flatMap((crl) => [isNew(crl) ? ifFromTheFuture(crl, now) : undefined, ifOlder(crl, highestNumbersSeen)]),
    ...complete.map((crl) => ifOfAnotherSource(crl, source, others)),
    ...offered.filter(isDelta).map((delta) => ifWithoutBase(delta, bases) ?? ifOfAnotherBase(delta, source, bases)),
    hasMoved(source) || reset ? undefined : ifSwapped(source, offered),
  ].find(Boolean);
}

/** Raises the highest numbers seen to those of the sources' CRLs. Past the limit, the oldest scopes are forgotten. */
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

/** A CA whose clock is a year ahead would make every later, correct CRL look older. */
function ifFromTheFuture(crl: StoredCrl, now: number): CrldError | undefined {
  if (!isFromTheFuture(crl, now)) return undefined;
  const dates = `is dated ${formatTime(crl.thisUpdate)}, over 5 minutes after ${formatTime(now)}`;
  return new CrldError('CRL_FROM_FUTURE', `The CRL ${dates}. Check the CA's clock and this machine's.`);
}

/** A cache or a lagging mirror serves last week's CRL, which lacks this week's revocations. */
function ifOlder(crl: StoredCrl, highestNumbersSeen: readonly HighestNumberSeen[]): CrldError | undefined {
  const above = highestNumbersSeen.find((highest) => highest.seriesId === crl.sequenceId && isBelow(crl, highest));
  return above && olderError(crl.info, above);
}

function olderError(offered: CRLInfo, accepted: CRLInfo | HighestNumberSeen): CrldError {
  const label = ({ number, thisUpdate }: typeof accepted) =>
    `${number ? `number ${number} of ` : ''}${formatTime(thisUpdate)}`;
  const relation =
    offered.thisUpdate > accepted.thisUpdate
      ? 'is out of order: it is dated later, but by its number older'
      : 'is older';
  // A reset would accept it, so the admin must see that it is shorter. Puppet's infrastructure CRL is such a one.
  const loss =
    offered.entries < accepted.entries ? ` It has fewer entries: ${offered.entries}, not ${accepted.entries}.` : '';
  return new CrldError(
    'CRL_OLDER',
    `The CRL (${label(offered)}) ${relation} than one already accepted (${label(accepted)}).${loss} If the CA restarted its numbering, run "crld reset CA", which forgets every CRL that the CA no longer publishes.`,
  );
}

/** An origin that answers one partition's URL with another's CRL would hide the first partition. */
function ifOfAnotherSource(crl: StoredCrl, source: Source, others: readonly Source[]): CrldError | undefined {
  if (source.kind === 'DELTA') return wrongScope('A complete CRL came where a delta CRL belongs');
  const suppliesIt = (other: Source) =>
    !hasMoved(other) && other.crls.some((info) => !info.withdrawn && storedCrlOf(info).sequenceId === crl.sequenceId);
  const isNamedByIt = (other: Source) => other.kind !== 'DELTA' && !namesSource(crl, source) && namesSource(crl, other);
  if (!others.some((other) => suppliesIt(other) || isNamedByIt(other))) return undefined;
  const fix = 'Check the origin; mirrors of one CRL belong in one "url" list';
  return new CrldError('WRONG_SCOPE', `This is another source's CRL, for ${describeScope(crl.scope)}. ${fix}.`);
}

/** A delta source exists because a complete CRL named it, and may deliver only that CRL's delta. */
function ifOfAnotherBase(delta: StoredCrl, { kind, urls }: Source, bases: readonly StoredCrl[]): CrldError | undefined {
  const namedIt = ({ scopeId, info }: StoredCrl) =>
    scopeId === delta.scopeId && info.deltaUrls.some((url) => urls.includes(url));
  if (kind !== 'DELTA' || bases.some(namedIt)) return undefined;
  return wrongScope(`This is the delta of another CRL, for ${describeScope(delta.scope)}`);
}

/** The config names a delta's URL but not its base's. A delta alone lists only the latest revocations. */
function ifWithoutBase(delta: StoredCrl, crls: readonly StoredCrl[]): CrldError | undefined {
  const relations = crls.filter(({ scopeId }) => scopeId === delta.scopeId).map((base) => relateDelta(base, delta));
  if (relations.includes('applies') || relations.includes('superseded')) return undefined;
  return new CrldError(
    'DELTA_WITHOUT_BASE',
    `This is a delta CRL, and the complete CRL it updates (number ${delta.baseNumber} or later, same scope and key) is not loaded. Configure that CRL's URL.`,
  );
}

/**
 * The URL that served the users' CRL now serves the empty one for CA certificates, or an old CRL of the CA's previous
 * key. Neither is in the sequence of the CRL that it displaces, so `ifOlder` cannot tell.
 */
function ifSwapped(source: Source, offered: readonly StoredCrl[]): CrldError | undefined {
  const previous = acceptedCrlsOf([source]).filter((crl) => !isDelta(crl) && !crl.info.withdrawn);
  const complete = offered.filter((crl) => !isDelta(crl));
  const newcomers = complete.filter((crl) => !hasCrlOfSameSequence(previous, crl));
  for (const missing of previous.filter((crl) => !hasCrlOfSameSequence(offered, crl))) {
    const successor = newcomers.find((newcomer) => mayTakePlaceOf(newcomer, missing, source));
    if (successor && successor.thisUpdate < missing.thisUpdate) return olderError(successor.info, missing.info);
    if (!successor && newcomers.length === complete.length) {
      const instead = complete[0] ? `one for ${describeScope(complete[0].scope)}` : 'only a delta CRL';
      return wrongScope(`This source had the CRL for ${describeScope(missing.scope)}, and now gives ${instead}`);
    }
  }
  return undefined;
}

/** The CA has rolled its key over, widened the CRL's scope, or begun to name this source's URL in the CRL. */
function mayTakePlaceOf(newcomer: StoredCrl, previous: StoredCrl, source: Source): boolean {
  return (
    scopeKey(newcomer) === scopeKey(previous) ||
    includesScopeOf(newcomer, previous) ||
    (namesSource(newcomer, source) && includesKindsAndReasonsOf(newcomer, previous))
  );
}

/** The config has given the source another URL. Its CRLs then say nothing of what must come next. */
function hasMoved({ provisional }: Source): boolean {
  return provisional;
}

function hasCrlOfSameSequence(crls: readonly StoredCrl[], crl: StoredCrl): boolean {
  return crls.some(({ sequenceId }) => sequenceId === crl.sequenceId);
}

function namesSource({ scope }: StoredCrl, source: Source): boolean {
  return isAtAnyOf(source, scope.names);
}

function wrongScope(what: string): CrldError {
  return new CrldError('WRONG_SCOPE', `${what}. Check the origin; if the CA meant it, run "crld reset CA".`);
}
