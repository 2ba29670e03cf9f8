// Tries paths until one is valid, and keeps the most telling failure.
import type { Failure } from '../../errors/crld-error.js';
import { sameBytes } from '../../pki/bytes.js';
import type { Certificate } from '../../pki/certificates/certificate.js';
import { inheritParameters } from '../../pki/signatures/public-key.js';
import { recover } from '../budget.js';
import { refuse, requireSoundPath, requireUsable } from '../checks/check-path.js';
import { requirePolicies } from '../checks/policies.js';
import { requireHostname, requireKeyUsage, requirePurpose } from '../checks/usage.js';
import type { Context } from '../context.js';
import type { PathRevocation, SoftFailure } from '../result.js';
import { checkRevocation } from '../revocation/apply-rule.js';
import type { RevocationQuestion } from '../revocation/question.js';
import type { ChainSettings, RevocationRule } from '../settings.js';
import { buildPaths, type DeadEnd } from './build-paths.js';
import { type Anchor, linksOf, type Path } from './path.js';

/** How far an attempt came. A failure at a later stage tells more. */
export const Stage = { noIssuer: 0, badLink: 1, badPath: 2, badTarget: 3, unknownStatus: 4, revoked: 5, valid: 6 };

export interface Attempt {
  readonly stage: number;
  /** The target first, and without the anchor. */
  readonly certificates: readonly Certificate[];
  readonly anchor?: Anchor;
  /** Absent exactly when the path is valid. */
  readonly failure?: Failure;
  readonly policies?: readonly string[];
  readonly statuses?: ReadonlyMap<Certificate, PathRevocation>;
  readonly softFailures?: readonly SoftFailure[];
}

/** What revocation makes of a path. */
type Standing = Omit<Attempt, 'certificates'>;

/** What a path is wanted for. */
interface Goal {
  readonly target: Certificate;
  readonly anchors: readonly Anchor[];
  readonly settings: ChainSettings;
  /** The rule for the target itself. */
  readonly rule: RevocationRule;
  readonly pending: readonly Certificate[];
}

export class Search {
  /** Still there to report when the budget ends the search. */
  best: Attempt | undefined;
  /** Certificates whose issuers may be worth fetching: first those at a dead end, then all on a path that failed. */
  readonly #stranded = new Set<Certificate>();
  readonly #failed = new Set<Certificate>();

  constructor(
    private readonly goal: Goal,
    private readonly context: Context,
  ) {}

  async run(): Promise<Attempt> {
    do {
      for (const candidate of buildPaths(this.goal.target, this.goal.anchors, this.context)) {
        const attempt = 'anchor' in candidate ? await this.#try(candidate) : this.#abandon(candidate);
        if (!this.best || tellsMore(attempt, this.best)) this.best = attempt;
        // No other path can mend a fault of the target itself.
        if (attempt.stage === Stage.valid || attempt.stage === Stage.badTarget) return attempt;
        if ('anchor' in candidate) for (const member of candidate.certificates.toReversed()) this.#failed.add(member);
      }
    } while (await this.#fetchIssuers());
    if (!this.best) throw new Error('Path building ended without a path or a dead end.');
    return this.best;
  }

  #abandon(deadEnd: DeadEnd): Attempt {
    for (const top of deadEnd.certificates.slice(-1)) this.#stranded.add(top);
    return { ...deadEnd, stage: deadEnd.failure.code === 'UNKNOWN_ISSUER' ? Stage.noIssuer : Stage.badLink };
  }

  async #try(path: Path): Promise<Attempt> {
    const { goal, context } = this;
    let stage = Stage.badPath;
    try {
      requireSoundPath(path, context);
      const policies = requirePolicies(path, goal.settings, context.budget);
      for (const purpose of goal.settings.extendedKeyUsage ?? []) {
        for (const ca of path.certificates.slice(1)) requirePurpose(ca, purpose, 'ca');
      }
      stage = Stage.badTarget;
      this.#requireSuitableTarget(path);
      stage = Stage.badPath;
      return { ...path, policies, ...(await this.#checkStatuses(path)) };
    } catch (error) {
      return { ...path, stage, failure: recover(error) };
    }
  }

  #requireSuitableTarget(path: Path): void {
    const { target, settings } = this.goal;
    requireUsable(target, this.context.timeline.at);
    const issuer = linksOf(path).at(-1)?.issuer ?? path.anchor;
    refuse(target, this.context.checkAlgorithm(inheritParameters(target.spki, issuer.spki)));
    for (const usage of settings.keyUsage ?? []) requireKeyUsage(target, usage);
    for (const purpose of settings.extendedKeyUsage ?? []) requirePurpose(target, purpose, 'leaf');
    if (settings.hostname !== undefined) requireHostname(target, settings.hostname);
  }

  /**
   * After a rollover, a root's new key may be the only one that signs CRLs. So anchors of the same name stand in, but
   * one at a time, and only for a path that fails for want of a status: that way no added anchor can spoil a pass.
   */
  async #checkStatuses(path: Path): Promise<Standing> {
    const { anchor } = path;
    const own = await this.#checkLinks(path, [anchor]);
    if (own.stage !== Stage.unknownStatus) return own;
    let best = own;
    for (const other of this.goal.anchors) {
      if (!other.subject.equals(anchor.subject) || sameBytes(other.spki, anchor.spki)) continue;
      this.context.budget.spend('steps');
      const standing = await this.#checkLinks(path, [anchor, other]);
      if (standing.stage === Stage.valid) return standing;
      if (standing.stage >= best.stage) best = standing;
    }
    return best;
  }

  /** Goes on past an unknown status, because a revocation further down says more. */
  async #checkLinks(path: Path, anchors: readonly Anchor[]): Promise<Standing> {
    const { goal, context } = this;
    const statuses = new Map<Certificate, PathRevocation>();
    const softFailures: SoftFailure[] = [];
    let failure: Failure | undefined;
    for (const link of linksOf(path)) {
      const rule = link.certificate === goal.target ? goal.rule : context.revocation.intermediates;
      const question = { ...link, path, anchors, context, pending: goal.pending, validateSigner: this.#validateSigner };
      const verdict = await checkRevocation(question, rule);
      statuses.set(link.certificate, verdict.revocation);
      softFailures.push(...verdict.softFailures);
      if (verdict.revocation.status === 'revoked') {
        return { stage: Stage.revoked, failure: verdict.failure, statuses, softFailures };
      }
      failure ??= verdict.failure;
    }
    return { stage: failure ? Stage.unknownStatus : Stage.valid, failure, statuses, softFailures };
  }

  readonly #validateSigner: RevocationQuestion['validateSigner'] = (target, anchors, pending) => {
    const { context } = this;
    return new Search(
      { target, anchors, pending, settings: {}, rule: context.revocation.intermediates },
      context,
    ).run();
  };

  async #fetchIssuers(): Promise<boolean> {
    const { downloads, store } = this.context;
    if (!downloads) return false;
    for (const certificate of new Set([...this.#stranded, ...this.#failed])) {
      try {
        if (await downloads.addIssuers(certificate, store)) return true;
      } catch (error) {
        downloads.issuerFailures.add(recover(error));
      }
    }
    return false;
  }
}

/** Of two paths that lack an issuer, the longer names the certificate that is really missing. */
function tellsMore(attempt: Attempt, other: Attempt): boolean {
  if (attempt.stage !== other.stage) return attempt.stage > other.stage;
  return attempt.stage === Stage.noIssuer && attempt.certificates.length > other.certificates.length;
}
