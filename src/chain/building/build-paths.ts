// Path building (RFC 4158): depth first from the target, the likeliest issuer first.
import type { Failure } from '../../errors/crld-error.js';
import { sameBytes } from '../../pki/bytes.js';
import { type Certificate, validityFailure } from '../../pki/certificates/certificate.js';
import { lacksParameters } from '../../pki/signatures/public-key.js';
import { recoverableFailure } from '../budget.js';
import type { Context } from '../context.js';
import { groupBy } from '../memo.js';
import { label } from '../result.js';
import { type Anchor, asIssuer, type Issuer, isSelfIssued, type Path } from './path.js';

/** A partial path that reaches no anchor, the target first. `failure` is about its last certificate. */
export interface DeadEnd {
  readonly certificates: readonly Certificate[];
  readonly failure: Failure;
}

const MAX_CERTIFICATES = 32;

/** Yields every path from `target` to an anchor, and every dead end. It is lazy, so a caller can stop early. */
export function* buildPaths(
  target: Certificate,
  anchors: readonly Anchor[],
  context: Context,
): Generator<Path | DeadEnd> {
  const { pool, budget, timeline } = context;
  const anchorsByName = groupBy(anchors, ({ subject }) => [subject.key]);
  const distances = distancesToAnchors(anchors, context);

  // An issuer is likelier if its key identifier fits, then if its name leads to an anchor, then if it is within its
  // validity, and last if it is nearer to an anchor.
  const likeliestFirst = (child: Certificate) => {
    const cost = (parent: Certificate) =>
      (namesAnotherKey(child, parent) ? 1e6 : 0) +
      (distances.get(parent.issuer.key) ?? 1e5) +
      (validityFailure(parent, timeline.at) ? 1e3 : 0);
    const parents = pool.bySubject(child.issuer);
    budget.spend('comparisons', parents.length);
    return parents.toSorted((a, b) => cost(a) - cost(b));
  };

  function* extend(certificates: readonly Certificate[], top: Certificate): Generator<Path | DeadEnd> {
    const namedAnchors = anchorsByName.get(top.issuer.key) ?? [];
    let hasOutcome = false;
    for (const issuer of [...namedAnchors, ...likeliestFirst(top)]) {
      budget.spend('steps');
      const isAnchor = !('der' in issuer);
      // RFC 4158 §2.4.2: a name and key may appear only once in a path, which rules out loops. The exception is a
      // self-signed target, which may have the name and key of its anchor.
      if (certificates.slice(isAnchor ? 1 : 0).some((below) => isSameEntity(below, issuer))) continue;
      const signer = isAnchor ? issuer : asIssuer(issuer);
      const failure = linkFailure(top, signer, context);
      // The certificate never claimed to be signed by this key, so the bad signature is not worth reporting.
      if (failure && namesAnotherKey(top, signer.certificate)) continue;
      hasOutcome = true;
      if (failure) yield { certificates, failure };
      else if (isAnchor) yield { certificates, anchor: issuer };
      else if (certificates.length === MAX_CERTIFICATES) yield { certificates, failure: tooLong(target) };
      else yield* extend([...certificates, issuer], issuer);
    }
    if (!hasOutcome) yield { certificates, failure: unknownIssuer(top, namedAnchors.length > 0, context) };
  }

  // The target may itself be an anchor.
  for (const anchor of anchorsByName.get(target.subject.key) ?? []) {
    if (anchor.certificate && sameBytes(anchor.certificate.der, target.der)) yield { certificates: [], anchor };
  }
  yield* extend([target], target);
}

/**
 * Whether the authority key identifier points to another key than the signer's. Key identifiers are only hints (RFC
 * 4158 §3.5.12): they order the candidates and choose the error message, but the signature decides.
 */
export function namesAnotherKey(
  { authorityKeyId }: Pick<Certificate, 'authorityKeyId'>,
  signer: Pick<Certificate, 'subjectKeyId'> | undefined,
): boolean {
  return !!authorityKeyId && !!signer?.subjectKeyId && !sameBytes(authorityKeyId, signer.subjectKeyId);
}

/** How many certificates lie between each name and the nearest anchor, going by names alone. */
function distancesToAnchors(anchors: readonly Anchor[], { pool }: Context): Map<string, number> {
  const distances = new Map(anchors.map(({ subject }) => [subject.key, 0]));
  const queue = anchors.map(({ subject }) => ({ name: subject, distance: 0 }));
  for (const { name, distance } of queue) {
    for (const { subject } of pool.byIssuer(name)) {
      if (distances.has(subject.key)) continue;
      distances.set(subject.key, distance + 1);
      queue.push({ name: subject, distance: distance + 1 });
    }
  }
  return distances;
}

function isSameEntity(one: Issuer, other: Issuer): boolean {
  return one.subject.key === other.subject.key && sameBytes(one.spki, other.spki);
}

/**
 * Why `issuer` cannot have signed `child`, so that the search can drop the branch early. Two checks wait for the
 * finished path: the algorithm policy, and the signature of a DSA key that inherits its parameters from above.
 */
function linkFailure(child: Certificate, issuer: Issuer, { signatures }: Context): Failure | undefined {
  try {
    const failure = lacksParameters(issuer.spki) ? undefined : signatures.failure(child, issuer);
    if (!failure || failure.code === 'WEAK_ALGORITHM') return undefined;
    return { code: failure.code, message: `The certificate ${label(child)} ${failure.message}` };
  } catch (error) {
    const { code, message } = recoverableFailure(error);
    return { code, message: `The key of "${issuer.subject}" cannot be read. ${message}` };
  }
}

function tooLong(target: Certificate): Failure {
  const message = `The path of the certificate ${label(target)} is longer than the limit of ${MAX_CERTIFICATES} certificates.`;
  return { code: 'PATH_TOO_LONG', message };
}

function unknownIssuer(certificate: Certificate, isAnchorName: boolean, { pool }: Context): Failure {
  const code = 'UNKNOWN_ISSUER';
  const name = `The certificate ${label(certificate)}`;
  if (isSelfIssued(certificate) && !namesAnotherKey(certificate, certificate)) {
    return { code, message: `${name} is self-signed, and is not an anchor. Add it to the anchors if you trust it.` };
  }
  const isNameKnown = isAnchorName || pool.bySubject(certificate.issuer).length > 0;
  const problem = isNameKnown
    ? 'but every certificate of that name has another key or leads in a circle'
    : 'which is neither an anchor nor among the intermediates';
  return { code, message: `${name} was issued by "${certificate.issuer}", ${problem}. Add the issuer's certificate.` };
}
