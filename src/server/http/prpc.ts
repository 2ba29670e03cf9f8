// LUCI's pRPC: unary RPCs over plain HTTP, for places such as App Engine that carry no gRPC.
import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { clampDelay } from '../../checker/poller.js';
import { CrldError, toCrldError } from '../../errors/crld-error.js';
import { HOUR, MINUTE, SECOND } from '../../pki/time.js';
import { serializerFor } from '../../rpc/method.js';
import { statusFor } from '../../rpc/status-codes.js';
import { type RequestLimits, RequestTooLarge, requireFewJsonFields } from '../request-limits.js';
import { decodeRequest, type Rpc } from '../rpcs/rpc.js';
import { bodyOf, needs } from './app.js';

type Format = 'binary' | 'json';

const CONTENT_TYPES = { binary: 'application/prpc; encoding=binary', json: 'application/json' };
/** Keeps a JSON reply from being run as a script by another site. */
const JSON_PREFIX = ")]}'\n";
const UNIMPLEMENTED = 12;
const WORTH_COMPRESSING = 1024;
const TIMEOUT_UNITS: Readonly<Record<string, number>> = { H: HOUR, M: MINUTE, S: SECOND, m: 1, u: 1e-3, n: 1e-6 };

export function addPrpcRoutes(app: FastifyInstance, rpcs: readonly Rpc[]): void {
  const sendError = (reply: FastifyReply, { code, message }: CrldError) =>
    sendText(reply, statusFor(code).grpc, message);
  for (const rpc of rpcs) {
    if (!rpc.streams)
      app.post(`/prpc${rpc.path}`, { config: { level: rpc.level, sendError } }, (request, reply) =>
        serve(rpc, request, reply),
      );
  }
  app.all('/prpc/*', needs('public'), (_request, reply) =>
    sendText(
      reply.status(501),
      UNIMPLEMENTED,
      'There is no such method. pRPC takes a POST, and carries no streaming RPC.',
    ),
  );
}

async function serve(
  rpc: Rpc & { streams: false },
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const { accept, 'content-type': contentType, 'accept-encoding': acceptEncoding = '' } = request.headers;
  const [sent, wanted] = [contentType ? formatOf(contentType) : 'binary', accept ? preferredFormat(accept) : 'binary'];
  if (!sent || !wanted) {
    const message = `The ${sent ? 'Accept' : 'Content-Type'} header must be ${CONTENT_TYPES.binary} or ${CONTENT_TYPES.json}.`;
    return sendText(reply.status(sent ? 406 : 415), statusFor('INVALID_ARGUMENT').grpc, message);
  }
  const timeout = timeoutOf(request.headers['x-prpc-grpc-timeout']);
  const body = await decompressed(request, rpc.limits);
  const input = sent === 'json' ? decodeJson(rpc, body) : decodeRequest(rpc, body);
  const response = await within(timeout, () => rpc.handle(input));

  const { responseType } = rpc.type;
  const encoded =
    wanted === 'json'
      ? Buffer.from(`${JSON_PREFIX}${JSON.stringify(responseType.toJSON(response))}\n`)
      : serializerFor(responseType)(response);
  reply.header('x-prpc-grpc-code', 0).type(CONTENT_TYPES[wanted]);
  if (encoded.length < WORTH_COMPRESSING || !/\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i.test(acceptEncoding))
    return reply.send(encoded);
  return reply.header('content-encoding', 'gzip').send(await promisify(gzip)(encoded));
}

function sendText(reply: FastifyReply, grpcCode: number, message: string): FastifyReply {
  return reply.header('x-prpc-grpc-code', grpcCode).type('text/plain; charset=utf-8').send(`${message}\n`);
}

function formatOf(mediaType: string): Format | undefined {
  const type = mediaType.split(';')[0]?.trim().toLowerCase();
  if (type === 'application/json') return 'json';
  const encoding = /;\s*encoding="?(\w+)/i.exec(mediaType)?.[1] ?? 'binary';
  return type === 'application/prpc' && (encoding === 'binary' || encoding === 'json') ? encoding : undefined;
}

/** The highest quality wins, and among equals a named type before a wildcard. */
function preferredFormat(accept: string): Format | undefined {
  const offers = accept.split(',').flatMap((range) => {
    const isWildcard = /^\s*(\*|application)\/\*/.test(range);
    const format = isWildcard ? 'binary' : formatOf(range);
    const quality = Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1);
    return format && quality > 0 ? [{ format, quality, isWildcard }] : [];
  });
  return offers.sort((a, b) => b.quality - a.quality || Number(a.isWildcard) - Number(b.isWildcard))[0]?.format;
}

async function decompressed(request: FastifyRequest, limits: RequestLimits): Promise<Buffer> {
  const encoding = request.headers['content-encoding']?.toLowerCase() ?? 'identity';
  if (encoding === 'identity') return bodyOf(request, limits);
  if (encoding !== 'gzip') throw new CrldError('INVALID_ARGUMENT', 'The only Content-Encoding understood is gzip.');
  return promisify(gunzip)(bodyOf(request, limits), { maxOutputLength: limits.bytes }).catch((error) => {
    throw error instanceof RangeError
      ? new RequestTooLarge(limits)
      : toCrldError(error, 'INVALID_ARGUMENT', 'The request is not valid gzip');
  });
}

function decodeJson({ type, limits }: Rpc, body: Buffer): unknown {
  requireFewJsonFields(body, limits);
  try {
    const json: unknown = JSON.parse(body.toString() || '{}', (name, value: unknown) => {
      // In a bytes field, Buffer.from would take {"length": 1e9} for an array of that size, and fill it.
      if (name === 'length' && typeof value === 'number') throw new Error('it has no field "length"');
      // It has been rounded already, and would be looked up as some other serial.
      if (typeof value === 'number' && !Number.isSafeInteger(value))
        throw new Error('a large number must be written as a string');
      return value;
    });
    if (typeof json !== 'object' || json === null || Array.isArray(json)) throw new Error('it must be an object');
    return type.requestType.fromJSON(json);
  } catch (error) {
    throw toCrldError(error, 'INVALID_ARGUMENT', `The request is not the JSON of a ${type.name} message`);
  }
}

function timeoutOf(header: string | string[] | undefined): number | undefined {
  if (header === undefined) return undefined;
  const [, count, unit = ''] = /^(\d{1,19})([HMSmun])$/.exec(String(header)) ?? [];
  if (!count)
    throw new CrldError('INVALID_ARGUMENT', 'X-Prpc-Grpc-Timeout must be a number and a unit, such as 30S or 500m.');
  return Number(count) * (TIMEOUT_UNITS[unit] ?? 0);
}

/** The caller stops waiting; a fetch that it started is still worth finishing. */
async function within<T>(timeout: number | undefined, work: () => Promise<T>): Promise<T> {
  if (timeout === undefined) return work();
  const exceeded = new CrldError('DEADLINE_EXCEEDED', 'The deadline set by X-Prpc-Grpc-Timeout has passed.');
  if (timeout < 1) throw exceeded;
  let timer: NodeJS.Timeout | undefined;
  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(reject, clampDelay(timeout), exceeded);
  });
  return Promise.race([work(), deadline]).finally(() => clearTimeout(timer));
}
