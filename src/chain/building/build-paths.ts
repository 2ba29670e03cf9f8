// Path building (RFC 4158): depth first from the target, the likeliest issuer first.
import type { Failure } from '../../errors/crld-error.js';
import { sameBytes } from '../../pki/bytes.js';
import { type Certificate, validityFailure } from '../../pki/certificates/certificate.js';
import { lacksParameters } from '../../pki/signatures/public-key.js';
import { recover } from '../budget.js';
import type { Context } from '../context.js';
import { groupBy } from '../memo.js';
import { label } from '../result.js';
import { type Anchor, asIssuer, type Issuer, isSelfIssued, type Path } from './path.js';

/** Certificates that lead to no anchor, the target first. The trouble is with the last. */
export interface DeadEnd {
  readonly certificates: readonly Certificate[];
  readonly failure: Failure;
}

const MAX_CERTIFICATES = 32;

/** Every way from `target` towards the anchors, lazily, so that a caller pays only for those it looks at. */
export function* buildPaths(
  target: Certificate,
  anchors: readonly Anchor[],
  context: Context,
): Generator<Path | DeadEnd> {
  const { store, budget, timeline } = context;
  const anchorsByName = groupBy(anchors, ({ subject }) => [subject.key]);
  const distances = distancesToAnchors(anchors, context);

  const likeliestFirst = (child: Certificate) => {
    const cost = (parent: Certificate) =>
      (namesAnotherKey(child, parent) ? 1e6 : 0) +
      (distances.get(parent.issuer.key) ?? 1e5) +
      (validityFailure(parent, timeline.at) ? 1e3 : 0);
    const parents = store.bySubject(child.issuer);
    budget.spend('comparisons', parents.length);
    return parents.toSorted((a, b) => cost(a) - cost(b));
  };

  function* extend(certificates: readonly Certificate[], top: Certificate): Generator<Path | DeadEnd> {
    const named = anchorsByName.get(top.issuer.key) ?? [];
    let isExplained = false;
    for (const issuer of [...named, ...likeliestFirst(top)]) {
      budget.spend('steps');
      const isAnchor = !('der' in issuer);
      // RFC 4158 §2.4.2: a name and key appear once. A self-signed target may still be signed by its own anchor.
      if (certificates.slice(isAnchor ? 1 : 0).some((below) => isSameEntity(below, issuer))) continue;
      const signer = isAnchor ? issuer : asIssuer(issuer);
      const failure = linkFailure(top, signer, context);
      if (failure && namesAnotherKey(top, signer.certificate)) continue;
      isExplained = true;
      if (failure) yield { certificates, failure };
      else if (isAnchor) yield { certificates, anchor: issuer };
      else if (certificates.length === MAX_CERTIFICATES) yield { certificates, failure: tooLong(target) };
      else yield* extend([...certificates, issuer], issuer);
    }
    if (!isExplained) yield { certificates, failure: unknownIssuer(top, named.length > 0, context) };
  }

  for (const anchor of anchorsByName.get(target.subject.key) ?? []) {
    if (anchor.certificate && sameBytes(anchor.certificate.der, target.der)) yield { certificates: [], anchor };
  }
  yield* extend([target], target);
}

/** Key identifiers are hints (RFC 4158 §3.5.12): they order candidates and word failures, but signatures decide. */
export function namesAnotherKey(
  { authorityKeyId }: Pick<Certificate, 'authorityKeyId'>,
  signer: Pick<Certificate, 'subjectKeyId'> | undefined,
): boolean {
  return !!authorityKeyId && !!signer?.subjectKeyId && !sameBytes(authorityKeyId, signer.subjectKeyId);
}

/** How many certificates lie between each name and the nearest anchor, going by names alone. */
function distancesToAnchors(anchors: readonly Anchor[], { store }: Context): Map<string, number> {
  const distances = new Map(anchors.map(({ subject }) => [subject.key, 0]));
  const queue = anchors.map(({ subject }) => ({ name: subject, distance: 0 }));
  for (const { name, distance } of queue) {
    for (const { subject } of store.byIssuer(name)) {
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

/** Prunes the search. A weak algorithm, and a key that is not whole yet, are left for the finished path. */
function linkFailure(child: Certificate, issuer: Issuer, { signatures }: Context): Failure | undefined {
  try {
    const failure = lacksParameters(issuer.spki) ? undefined : signatures.failure(child, issuer);
    if (!failure || failure.code === 'WEAK_ALGORITHM') return undefined;
    return { code: failure.code, message: `The certificate ${label(child)} ${failure.message}` };
  } catch (error) {
    const { code, message } = recover(error);
    return { code, message: `The key of "${issuer.subject}" cannot be read. ${message}` };
  }
}

function tooLong(target: Certificate): Failure {
  const message = `The path of the certificate ${label(target)} is longer than the limit of ${MAX_CERTIFICATES} certificates.`;
  return { code: 'PATH_TOO_LONG', message };
}

function unknownIssuer(certificate: Certificate, isAnchorName: boolean, { store }: Context): Failure {
  const code = 'UNKNOWN_ISSUER';
  const name = `The certificate ${label(certificate)}`;
  if (isSelfIssued(certificate) && !namesAnotherKey(certificate, certificate)) {
    return { code, message: `${name} is self-signed, and is not an anchor. Add it to the anchors if you trust it.` };
  }
  const isNameKnown = isAnchorName || store.bySubject(certificate.issuer).length > 0;
  const problem = isNameKnown
    ? 'but every certificate of that name has another key or leads in a circle'
    : 'which is neither an anchor nor among the intermediates';
  return { code, message: `${name} was issued by "${certificate.issuer}", ${problem}. Add the issuer's certificate.` };
}
