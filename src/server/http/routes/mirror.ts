// The mirror serves the stored CRLs over plain HTTP. It never fetches: a URL in a request is only compared with the
// URLs of the stored CRLs.

import type { Socket } from 'node:net';
import { finished, Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest, FastifySchema } from 'fastify';
import type { LoadedVersion } from '../../../checker/loaded-version.js';
import type { Registry } from '../../../checker/registry.js';
import { CrlFinder, type FoundCrl, readFound } from '../../../crl-cache/crl-finder.js';
import { publishedAt, setForCrld, wholeSet, withOvertakenDeltas } from '../../../crl-cache/crl-sets.js';
import { CrldError } from '../../../errors/crld-error.js';
import type { Source } from '../../../gen/crld/v1/version.js';
import { sha256Hex } from '../../../pki/bytes.js';
import { crlPemLength, crlPemOf } from '../../../pki/files/pem-stream.js';
import { PREFER_REVOKE_ONLY, REVOKE_ONLY_LINE } from '../../../pki/files/revoke-only.js';
import type { NameInput } from '../../../pki/names/name-input.js';
import { MINUTE, SECOND } from '../../../pki/time.js';
import { expiryOf } from '../../../revocation/freshness.js';
import { stalePolicyOf } from '../../../revocation/stale-policy.js';
import type { StoredCrl } from '../../../revocation/stored-crls.js';
import type { Engine } from '../../engine.js';
import { verifiedCertificateOf } from '../../tls.js';
import { needs } from '../app.js';
import { CA_NAME, ERROR, ERROR_RESPONSE, jsonResponse, object, ref, response, string } from '../schemas.js';

/** Downloads are limited because each one takes about 3 MB of memory while its client is slow. */
export const MAX_DOWNLOADS = 128;
const WRITE_TIMEOUT = 30 * SECOND;
/** A CA may publish a new CRL well before the old one expires, and an HTTP cache must not hide the new one for long. */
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

interface Body {
  readonly format: Format;
  /** The CRLs, and for another crld the line that sets apart those that only revoke. */
  readonly parts: readonly (FoundCrl | typeof REVOKE_ONLY_LINE)[];
}

interface MirrorRoute {
  readonly url: string;
  readonly format: Format;
  /** The responses are left out, because they are the same for every mirror route. */
  readonly schema: FastifySchema;
  find(request: Request): Promise<Body>;
}

export function addMirrorRoutes(app: FastifyInstance, { registry, now }: Engine): void {
  const finder = new CrlFinder(registry, () => undefined);
  const downloads: Downloads = new Map();
  const addRoute = ({ url, format, schema, find }: MirrorRoute) =>
    app.route({
      ...needs('read'),
      // The HEAD route that Fastify adds by itself would read the whole body, only to throw it away.
      method: ['GET', 'HEAD'],
      url,
      schema: {
        ...schema,
        response: {
          200: response('The signed bytes, unchanged.', format.type),
          304: { description: 'They still have the ETag given in If-None-Match.', type: 'null' },
          404: jsonResponse('There is no such CA or CRL.', ref(ERROR)),
          503: jsonResponse('A part is not loaded yet.', ref(ERROR)),
          default: ERROR_RESPONSE,
        },
      },
      handler: async (request: Request, reply: FastifyReply) => {
        const body = await find(request);
        const { type, lengthOf } = body.format;
        const crls = body.parts.filter((part) => part !== REVOKE_ONLY_LINE);
        const etag = `"${sha256Hex(body.parts.map((part) => (part === REVOKE_ONLY_LINE ? '' : part.crl.info.sha256)).join())}"`;
        const caching = { etag, 'cache-control': cacheControl(request, crls, now()), vary: 'prefer' };
        if (hasTag(request.headers['if-none-match'], etag)) return reply.status(304).headers(caching).send();
        const lengths = body.parts.map((part) =>
          part === REVOKE_ONLY_LINE ? part.length : lengthOf(part.crl.info.size),
        );
        const length = lengths.reduce((sum, each) => sum + each, 0);
        const stream = request.method === 'GET' ? countDownload(streamOf(registry, body), reply, downloads) : undefined;
        return reply.headers({ ...caching, 'content-type': type, 'content-length': length }).send(stream);
      },
    });

  addRoute({
    url: '/v1/cas/:name/crls.pem',
    format: PEM,
    schema: { operationId: 'getCRLBundle', summary: "Get all of a CA's CRLs", params: object({ name: CA_NAME }) },
    find: async (request) => {
      const loaded = await registry.versionOf(request.params.name);
      return bodyFor(request, PEM, loaded, withOvertakenDeltas(loaded, wholeSet(loaded)), loaded.version.sources);
    },
  });

  addRoute({
    url: '/v1/cas/:name/crl',
    format: DER,
    schema: {
      operationId: 'getCRL',
      summary: 'Get one CRL by its original URL',
      params: object({ name: CA_NAME }),
      querystring: object({ url: string('Where the CA publishes it.') }, ['url']),
    },
    find: (request) => findByUrl(registry, request),
  });

  addRoute({
    url: '/v1/crls.pem',
    format: PEM,
    schema: {
      operationId: 'findCRLs',
      summary: 'Get the CRLs for a distribution point, or all those of an issuer',
      querystring: object({
        point: string('A URL or name of the distribution point. It may be repeated.'),
        crl_issuer: string("The point's cRLIssuer, which takes the issuer's place."),
        issuer: string('A name, in the form of RFC 4514 or as DER in hex.'),
      }),
    },
    find: async ({ query }) => ({ format: PEM, parts: await findByQuery(finder, query) }),
  });
}

/** Another crld also gets the CRLs of `sources` that only revoke. The reply is then PEM, since DER holds only one CRL. */
function bodyFor(
  { headers }: Request,
  format: Format,
  loaded: LoadedVersion,
  crls: readonly StoredCrl[],
  sources: readonly Source[],
): Body {
  const found = (crl: StoredCrl) => ({ loaded, crl });
  if (!headers.prefer?.includes(PREFER_REVOKE_ONLY)) return { format, parts: crls.map(found) };
  const { published, revokeOnly } = setForCrld(sources);
  const parts: Body['parts'] =
    revokeOnly.length > 0
      ? [...published.map(found), REVOKE_ONLY_LINE, ...revokeOnly.map(found)]
      : published.map(found);
  return { format: parts.length > 1 ? PEM : format, parts };
}

async function findByUrl(registry: Registry, request: Request): Promise<Body> {
  const [ca, { url }] = [request.params.name, request.query];
  if (typeof url !== 'string')
    throw new CrldError('INVALID_ARGUMENT', "Give the CRL's original URL, once and percent-encoded, as ?url=.");
  const loaded = await registry.versionOf(ca);
  const [crl, ...others] = publishedAt(loaded, url);
  if (!crl) throw new CrldError('NO_SUCH_CRL', `"${ca}" has no CRL from that URL. "crld status" lists its sources.`);
  if (others.length > 0)
    throw new CrldError('INVALID_ARGUMENT', 'That URL serves several CRLs, and DER holds only one. Get crls.pem.');
  const sources = loaded.version.sources.filter((source) => source.crls.includes(crl.info));
  return bodyFor(request, DER, loaded, [crl], sources);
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
  // If a request without credentials passed the access check, anybody may read, so shared caches may keep the reply.
  const audience = headers.authorization || verifiedCertificateOf(socket) ? 'private' : 'public';
  return `${audience}, max-age=${Math.max(0, Math.floor(lifetime / SECOND))}, must-revalidate`;
}

/** RFC 9110 §13.1.2: the comparison is weak, so a tag still matches after a compressing proxy has put W/ before it. */
function hasTag(ifNoneMatch: string | undefined, etag: string): boolean {
  return ifNoneMatch === '*' || ifNoneMatch?.includes(etag) === true;
}

function streamOf(registry: Registry, { format, parts }: Body): Readable {
  async function* pieces() {
    for (const part of parts) yield* part === REVOKE_ONLY_LINE ? [part] : format.encode(readFound(registry, part));
  }
  return Readable.from(pieces(), { objectMode: false });
}

/** Counts `body` against MAX_DOWNLOADS until its response finishes or fails. Throws if the limit is reached. */
function countDownload(
  body: Readable,
  { raw: response, request: { socket } }: FastifyReply,
  downloads: Downloads,
): Readable {
  // A pipelined response that is queued behind another gets no event when its connection closes, so it is removed here.
  for (const [other, connection] of downloads) if (connection.destroyed) downloads.delete(other.destroy());
  if (downloads.size >= MAX_DOWNLOADS)
    throw new CrldError('BUSY', `The limit of ${MAX_DOWNLOADS} CRL downloads at a time is reached. Try again later.`);
  downloads.set(body, socket);
  finished(response, () => downloads.delete(body));
  response.setTimeout(WRITE_TIMEOUT, () => socket.destroy());
  return body;
}
