import {
  CrlFinder,
  type DistributionPointInput,
  type FoundCrl,
  noneIfNotWhole,
  readFound,
  readOneCrl,
} from '../../crl-cache/crl-finder.js';
import { toCrldError } from '../../errors/crld-error.js';
import {
  CRLCacheDefinition,
  type CRLChunk,
  type DistributionPoint,
  type GeneralName,
} from '../../gen/crld/v1/crl_cache.js';
import { SECOND } from '../../pki/time.js';
import { noSuchCa } from '../../store/ca-state.js';
import type { Engine } from '../engine.js';
import { CERTIFICATE_LIMITS, DEFAULT_LIMITS, RequestTooLarge } from '../request-limits.js';
import { chunksOf } from './replication.js';
import { requestThread } from './request-thread.js';
import { implement, type Rpc } from './rpc.js';

/** Even finding that nothing is due costs a read of the store. */
const FETCH_REQUEST_GAP = SECOND;

export function crlCacheRpcs(engine: Engine): Rpc[] {
  const { registry } = engine;
  const requestFetch = backgroundFetcher(engine);
  const finder = new CrlFinder(registry, requestFetch);

  async function* send(finding: Promise<FoundCrl[]>): AsyncGenerator<CRLChunk> {
    for (const found of await finding) {
      let { size } = found.crl.info;
      for await (const piece of readFound(registry, found)) {
        for (const { data } of chunksOf(piece)) {
          yield { data, size };
          size = 0;
        }
      }
    }
  }

  return implement(CRLCacheDefinition, {
    lookup: [
      'read',
      ({ distributionPoint, issuer }) => send(finder.lookup(pointOf(distributionPoint), issuer && nameOf(issuer))),
    ],
    select: ['read', ({ issuer }) => send(finder.select(issuer.map(nameOf)).catch(noneIfNotWhole))],
    freshCRL: [
      'read',
      async function* ({ distributionPoint, crl }) {
        const point = pointOf(distributionPoint);
        const given = crl.length <= CERTIFICATE_LIMITS.bytes ? readOneCrl(crl) : await requestThread.readOneCrl(crl);
        yield* send(finder.newerThan(point, given).then((newer) => (newer ? [newer] : [])));
      },
    ],
    requestFetch: [
      'read',
      async ({ ca }) => {
        if (!(await registry.directory()).names.has(ca)) throw noSuchCa(ca);
        requestFetch(ca);
        return {};
      },
    ],
  });
}

/** However many readers ask, a CA has one such fetch at a time, and only of the sources that are due. */
function backgroundFetcher({ refresher, reporter }: Engine): (ca: string) => void {
  const quietUntil = new Map<string, number>();
  return (ca) => {
    if (performance.now() < (quietUntil.get(ca) ?? 0)) return;
    quietUntil.set(ca, Infinity);
    void refresher
      .refreshIfDue(ca, { all: false })
      .catch((error) => reporter.failed('fetch', toCrldError(error), ca))
      .finally(() => quietUntil.set(ca, performance.now() + FETCH_REQUEST_GAP));
  };
}

function pointOf(point: DistributionPoint | undefined): DistributionPointInput {
  const [names, cRLIssuer] = [point?.names.map(nameOf), point?.crlIssuer.map(nameOf)];
  // FreshCRL's own limit is high for the sake of its CRL.
  const size = [...(names ?? []), ...(cRLIssuer ?? [])].reduce((sum, { length }) => sum + length, 0);
  if (size > DEFAULT_LIMITS.bytes) throw new RequestTooLarge(DEFAULT_LIMITS, 'The distribution point');
  return { names, cRLIssuer };
}

function nameOf({ text, der }: GeneralName): string | Uint8Array {
  return der ?? text ?? '';
}
