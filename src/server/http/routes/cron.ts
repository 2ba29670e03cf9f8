// The schedule's two jobs as routes, for deployments in which an outside cron runs them.
import type { FastifyInstance } from 'fastify';
import { type Failure, toFailure } from '../../../errors/crld-error.js';
import type { Engine } from '../../engine.js';
import { listCas } from '../../queries.js';
import { toFetchResponse } from '../../rpcs/luci.js';
import { needs } from '../app.js';
import { arrayOf, BOOLEAN, ERROR, ERROR_RESPONSE, jsonResponse, object, ref, STRING } from '../schemas.js';

export function addCronRoutes(app: FastifyInstance, engine: Engine): void {
  // These routes change state, but must accept GET, because App Engine's cron sends nothing else.
  const cron = { ...needs('cron'), method: ['GET', 'POST'], exposeHeadRoute: false };
  const description = "POST does the same. On App Engine, App Engine's own cron needs no token.";

  app.route({
    ...cron,
    url: '/internal/cron/read-config',
    schema: {
      operationId: 'cronReadConfig',
      summary: 'Read the config again, and import it if it has changed',
      description,
      response: {
        200: jsonResponse(
          'The revision of the stored config.',
          object({ revision: STRING, imported: BOOLEAN }, ['revision', 'imported']),
        ),
        default: ERROR_RESPONSE,
      },
    },
    handler: async () => {
      const imported = await engine.importer.reread();
      return { revision: (await engine.registry.freshDirectory()).catalog.revision, imported: imported !== undefined };
    },
  });

  const result = object({ ca: STRING, changed: BOOLEAN, skipped: BOOLEAN, error: ref(ERROR) }, ['ca']);
  const resultOfEachCa = object({ results: arrayOf(result) }, ['results']);
  app.route({
    ...cron,
    url: '/internal/cron/fetch-crl',
    schema: {
      operationId: 'cronFetchCRL',
      summary: 'Fetch the CRLs of every CA',
      description,
      response: {
        200: jsonResponse('No fetch failed.', resultOfEachCa),
        503: jsonResponse('A fetch failed, or the CAs could not be listed.', { oneOf: [resultOfEachCa, ref(ERROR)] }),
        default: ERROR_RESPONSE,
      },
    },
    handler: async (_request, reply) => {
      const results = await Promise.all(
        (await listCas(engine)).map(async (ca) => ({ ca, ...(await fetchForCron(engine, ca)) })),
      );
      return reply.status(results.some(({ error }) => error) ? 503 : 200).send({ results });
    },
  });
}

async function fetchForCron(
  { refresher }: Engine,
  ca: string,
): Promise<{ changed?: boolean; skipped?: true; error?: Failure }> {
  try {
    const refreshed = await refresher.refreshIfDue(ca, { all: true });
    return refreshed ? { changed: toFetchResponse(refreshed).changed } : { skipped: true };
  } catch (error) {
    return { error: toFailure(error) };
  }
}
