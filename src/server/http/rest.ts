// Plain JSON for curl. openapi.ts describes these routes.
import type { FastifyInstance, FastifyReply } from 'fastify';
import type { CertificateStatus } from '../../checker/certificate-check.js';
import { CrldError, toCrldError } from '../../errors/crld-error.js';
import { readSerial } from '../../pki/certificates/serial.js';
import { looksLikeDer } from '../../pki/files/unpack.js';
import { toUtf8 } from '../../pki/text.js';
import type { RevocationStatus } from '../../revocation/status.js';
import { noSuchCa } from '../../store/ca-state.js';
import type { Engine } from '../engine.js';
import { checkCertificate, checkSerial, listCas } from '../queries.js';
import { CERTIFICATE_LIMITS } from '../request-limits.js';
import { bodyOf, needs } from './app.js';
import { OPENAPI } from './openapi.js';

export function addRestRoutes(app: FastifyInstance, engine: Engine): void {
  app.get('/openapi.json', needs('public'), async () => OPENAPI);

  app.get('/v1/cas', needs('read'), async () => ({ cas: await listCas(engine) }));

  app.get<{ Params: { name: string } }>('/v1/cas/:name', needs('read'), async ({ params: { name } }) => {
    const status = await engine.statusOf(name);
    if (!status) throw noSuchCa(name);
    return status;
  });

  app.get<{ Params: { name: string; sn: string } }>(
    '/v1/cas/:name/serials/:sn',
    needs('read'),
    async ({ params }, reply) => sendAnswer(reply, await checkSerial(engine, params.name, readSerial(params.sn))),
  );

  app.post('/v1/check', needs('read'), async (request, reply) =>
    sendAnswer(reply, await checkBody(engine, bodyOf(request, CERTIFICATE_LIMITS))),
  );
}

/** Unknown is a 503, so that a caller who forgets the third answer still fails closed. */
function sendAnswer(reply: FastifyReply, answer: RevocationStatus | CertificateStatus): FastifyReply {
  return reply.status(answer.status === 'unknown' ? 503 : 200).send(answer);
}

/** The body is a certificate, or JSON that holds one or names a serial. */
function checkBody(engine: Engine, body: Buffer): Promise<RevocationStatus | CertificateStatus> {
  const text = looksLikeDer(body) ? '' : toUtf8(body).toString().trimStart();
  if (!text.startsWith('{')) return checkCertificate(engine, body);
  const { certificate, ca, serial } = parseJsonObject(text);
  if (typeof certificate === 'string') return checkCertificate(engine, certificate);
  if (typeof ca === 'string' && typeof serial === 'string') return checkSerial(engine, ca, readSerial(serial));
  throw new CrldError(
    'INVALID_ARGUMENT',
    'Send a certificate, {"certificate": "PEM"}, or {"ca": "NAME", "serial": "0x…"}.',
  );
}

function parseJsonObject(text: string): Record<string, unknown> {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw toCrldError(error, 'INVALID_ARGUMENT', 'The request is not valid JSON');
  }
}
