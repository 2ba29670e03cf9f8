// The stored CRLs over plain HTTP. Nothing here fetches: a URL in a request is only compared with those held.
import type { Socket } from 'node:net';
import { finished, Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Registry } from '../../checker/registry.js';
import { CrlFinder, type FoundCrl, readFound } from '../../crl-cache/crl-finder.js';
import { publishedAt, wholeSet, withOvertakenDeltas } from '../../crl-cache/crl-sets.js';
import { CrldError } from '../../errors/crld-error.js';
import { sha256Hex } from '../../pki/bytes.js';
import { crlPemLength, crlPemOf } from '../../pki/files/pem-stream.js';
import type { NameInput } from '../../pki/names/name-input.js';
import { MINUTE, SECOND } from '../../pki/time.js';
import { expiryOf } from '../../revocation/freshness.js';
import { stalePolicyOf } from '../../revocation/stale-policy.js';
import type { Engine } from '../engine.js';
import { verifiedCertificateOf } from '../tls.js';
import { needs } from './app.js';

/** Each holds about 3 MB while its client is slow. */
export const MAX_DOWNLOADS = 128;
const WRITE_TIMEOUT = 30 * SECOND;
/** A CA may publish early, and a cache must not hide that for long. */
const LONGEST_CACHE_LIFETIME = MINUTE;

interface Format {
  readonly type: string;
  lengthOf(size: number): number;
  encode(der: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array | string>;
}

const DER: Format = { type: 'application/pkix-crl', lengthOf: (size) => size, encode: (der) => der };
const PEM: Format = { type: 'application/x-pem-file', lengthOf: crlPemLength, encode: crlPemOf };

type Downloads = Map<Readable, Socket>;
type Query = Partial<Record<string, string | string[]>>;
type Request = FastifyRequest<{ Params: { name: string }; Querystring: Query }>;

export function addMirrorRoutes(app: FastifyInstance, { registry, now }: Engine): void {
  const finder = new CrlFinder(registry, () => undefined);
  const downloads: Downloads = new Map();
  const route = (url: string, format: Format, find: (request: Request) => Promise<FoundCrl[]>) =>
    app.route({
      ...needs('read'),
      // Fastify's own HEAD route would read the whole body, to throw it away.
      method: ['GET', 'HEAD'],
      url,
      handler: async (request: Request, reply) => {
        const crls = await find(request);
        const etag = `"${sha256Hex(crls.map(({ crl }) => crl.info.sha256).join())}"`;
        const caching = { etag, 'cache-control': cacheControl(request, crls, now()) };
        if (hasTag(request.headers['if-none-match'], etag)) return reply.status(304).headers(caching).send();
        const length = crls.reduce((sum, { crl }) => sum + format.lengthOf(crl.info.size), 0);
        const body = request.method === 'GET' ? track(bodyOf(registry, crls, format), reply, downloads) : undefined;
        return reply.headers({ ...caching, 'content-type': format.type, 'content-length': length }).send(body);
      },
    });

  route('/v1/cas/:name/crls.pem', PEM, async ({ params }) => {
    const loaded = await registry.versionOf(params.name);
    return withOvertakenDeltas(loaded, wholeSet(loaded)).map((crl) => ({ loaded, crl }));
  });
  route('/v1/cas/:name/crl', DER, ({ params, query }) => findByUrl(registry, params.name, query));
  route('/v1/crls.pem', PEM, ({ query }) => findByQuery(finder, query));
}

async function findByUrl(registry: Registry, ca: string, { url }: Query): Promise<FoundCrl[]> {
  if (typeof url !== 'string')
    throw new CrldError('INVALID_ARGUMENT', "Give the CRL's original URL, once and percent-encoded, as ?url=.");
  const loaded = await registry.versionOf(ca);
  const [crl, ...others] = publishedAt(loaded, url);
  if (!crl) throw new CrldError('NO_SUCH_CRL', `"${ca}" has no CRL from that URL. "crld status" lists its sources.`);
  if (others.length > 0)
    throw new CrldError('INVALID_ARGUMENT', 'That URL serves several CRLs, and DER holds only one. Get crls.pem.');
  return [{ loaded, crl }];
}

async function findByQuery(finder: CrlFinder, query: Query): Promise<FoundCrl[]> {
  const [names, cRLIssuer, issuers] = [namesIn(query.point), namesIn(query.crl_issuer), namesIn(query.issuer)];
  if (names.length > 0 || cRLIssuer.length > 0) return finder.lookup({ names, cRLIssuer }, issuers[0]);
  if (issuers.length === 0) throw new CrldError('INVALID_ARGUMENT', 'Give ?point=URL, ?issuer=NAME, or both.');
  const crls = await finder.select(issuers);
  if (crls.length === 0) throw new CrldError('NO_SUCH_CRL', 'No configured CA has a CRL of that issuer.');
  return crls;
}

function namesIn(values: Query[string]): NameInput[] {
  return [values ?? []].flat().map((text) => (/^([\da-f]{2})+$/i.test(text) ? Buffer.from(text, 'hex') : text));
}

function cacheControl({ headers, socket }: Request, crls: readonly FoundCrl[], now: number): string {
  const expiries = crls.map(({ loaded, crl }) => expiryOf(crl, stalePolicyOf(loaded.version.config).defaultLifetime));
  const lifetime = Math.min(LONGEST_CACHE_LIFETIME, (Math.min(...expiries) - now) / 2);
  // A caller who got this far with no credentials shows that anybody may read.
  const audience = headers.authorization || verifiedCertificateOf(socket) ? 'private' : 'public';
  return `${audience}, max-age=${Math.max(0, Math.floor(lifetime / SECOND))}, must-revalidate`;
}

/** RFC 9110 §13.1.2. The comparison is weak, so a proxy that compresses does not defeat it. */
function hasTag(ifNoneMatch: string | undefined, etag: string): boolean {
  return ifNoneMatch === '*' || ifNoneMatch?.includes(etag) === true;
}

function bodyOf(registry: Registry, crls: readonly FoundCrl[], { encode }: Format): Readable {
  async function* pieces() {
    for (const found of crls) yield* encode(readFound(registry, found));
  }
  return Readable.from(pieces(), { objectMode: false });
}

/** Counts a body among the downloads until its response ends, one way or another. */
function track(body: Readable, { raw: response, request: { socket } }: FastifyReply, downloads: Downloads): Readable {
  // A pipelined response that is still waiting for its turn hears nothing of the connection's end.
  for (const [other, connection] of downloads) if (connection.destroyed) downloads.delete(other.destroy());
  if (downloads.size >= MAX_DOWNLOADS)
    throw new CrldError('BUSY', `The limit of ${MAX_DOWNLOADS} CRL downloads at a time is reached. Try again later.`);
  downloads.set(body, socket);
  finished(response, () => downloads.delete(body));
  response.setTimeout(WRITE_TIMEOUT, () => socket.destroy());
  return body;
}
