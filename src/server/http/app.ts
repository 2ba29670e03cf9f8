import type { TlsOptions } from 'node:tls';
import Fastify, { type FastifyError, type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import { CrldError } from '../../errors/crld-error.js';
import { MINUTE } from '../../pki/time.js';
import { CODE_HEADER, MAX_REQUEST_BYTES } from '../../rpc/method.js';
import { statusFor } from '../../rpc/status-codes.js';
import type { Level } from '../access.js';
import type { Gate } from '../gate.js';
import { type RequestLimits, RequestTooLarge, requireSize } from '../request-limits.js';
import { verifiedCertificateOf } from '../tls.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** A route that does not say needs the admin token. */
    level?: Level;
    /** For routes whose errors are not JSON. */
    sendError?(reply: FastifyReply, error: CrldError, httpStatus: number): unknown;
  }
}

/** Route options that set who may call. */
export const needs = (level: Level) => ({ config: { level } });

/** A Fastify app with no routes yet, but with the access rule, limits and error form that all of them share. */
export function createApp(gate: Gate, tls: TlsOptions | undefined): FastifyInstance {
  const sendFailure = (cause: unknown, request: FastifyRequest, reply: FastifyReply) => {
    const { error, httpStatus } = classify(cause, gate);
    // Browsers prompt for Basic; programs send Bearer.
    if (httpStatus === 401)
      reply.header('www-authenticate', ['Basic realm="crld", charset="UTF-8"', 'Bearer realm="crld"']);
    reply
      .status(httpStatus)
      .headers({ [CODE_HEADER]: error.code, 'x-content-type-options': 'nosniff', 'cache-control': 'no-store' });
    const { sendError } = request.routeOptions.config ?? {};
    if (sendError) sendError(reply, error, httpStatus);
    else reply.type('application/json').send({ code: error.code, message: error.message });
  };
  const app = Fastify({
    ...(tls && { https: tls }),
    bodyLimit: MAX_REQUEST_BYTES,
    requestTimeout: MINUTE,
    // A name of 256 characters, each escaped.
    routerOptions: { maxParamLength: 4096 },
    frameworkErrors: sendFailure,
  });
  // What a body is, is told from its bytes or by the route, so every one arrives as it was sent.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));

  app.addHook('onRequest', async (request, reply) => {
    reply.headers({ 'x-content-type-options': 'nosniff', 'cache-control': 'no-store' });
    if (request.is404) return;
    await gate.admit(request.routeOptions.config.level ?? 'admin', {
      authorization: request.headers.authorization,
      certificate: verifiedCertificateOf(request.socket),
      claimsAppEngineCron: request.headers['x-appengine-cron'] === 'true',
    });
  });
  app.setErrorHandler(sendFailure);
  app.setNotFoundHandler((_request, reply) => {
    reply.status(404).send({ code: 'INVALID_ARGUMENT', message: 'There is no such route. /openapi.json lists them.' });
  });
  return app;
}

/** The limit is applied after reading, since a client that is cut off while it sends may never see the reason. */
export function bodyOf({ body }: FastifyRequest, limits: RequestLimits): Buffer {
  const bytes = Buffer.isBuffer(body) ? body : Buffer.alloc(0);
  requireSize(bytes, limits);
  return bytes;
}

/** Fastify's own refusals carry a status of their own. */
function classify(cause: unknown, gate: Gate): { error: CrldError; httpStatus: number } {
  const { statusCode = 500, message = '' } = cause instanceof Error ? (cause as FastifyError) : {};
  if (cause instanceof RequestTooLarge) return { error: cause, httpStatus: 413 };
  if (statusCode === 413) return { error: new RequestTooLarge({ bytes: MAX_REQUEST_BYTES }), httpStatus: statusCode };
  if (statusCode < 500) return { error: new CrldError('INVALID_ARGUMENT', message), httpStatus: statusCode };
  const error = gate.explain(cause);
  return { error, httpStatus: statusFor(error.code).http };
}
