// Routes for load balancers, Prometheus and an outside cron.

import type { FastifyInstance } from 'fastify';
import { refusalOfClients } from '../../checker/live-status.js';
import { type Failure, toFailure } from '../../errors/crld-error.js';
import type { Engine } from '../engine.js';
import { listCas } from '../queries.js';
import type { Readiness } from '../readiness.js';
import { toFetchResponse } from '../rpcs/luci.js';
import { needs } from './app.js';

/** A scrape matters most when the store hangs, so it waits for the store only this long. */
const SCRAPE_PATIENCE = 2000;

export function addOperationsRoutes(app: FastifyInstance, engine: Engine, readiness: Readiness): void {
  app.get('/healthz', needs('public'), async () => 'ok\n');

  app.get('/readyz', needs('public'), async (_request, reply) => {
    const { ready, detail } = await readiness.check();
    return reply.status(ready ? 200 : 503).send(`${detail}\n`);
  });

  app.get('/metrics', needs('read'), async (_request, reply) => {
    const impatient = new Promise<undefined>((resolve) => setTimeout(resolve, SCRAPE_PATIENCE, undefined).unref());
    const samples = (await listCas(engine)).map(async (ca) => {
      const inTime = <T>(work: Promise<T>) => Promise.race([work.catch(() => undefined), impatient]);
      const [status, isRefused] = await Promise.all([
        inTime(engine.registry.backend.status(ca)),
        inTime(refusalOfClients(engine.registry, ca).then(Boolean)),
      ]);
      return { ca, loaded: engine.registry.checker(ca).loaded, health: status?.health, isRefused };
    });
    const { contentType, text } = await engine.metrics.render(await Promise.all(samples));
    return reply.type(contentType).send(text);
  });

  // App Engine's cron sends GET.
  const cron = { ...needs('cron'), method: ['GET', 'POST'], exposeHeadRoute: false };
  app.route({
    ...cron,
    url: '/internal/cron/read-config',
    handler: async () => {
      const imported = await engine.importer.reread();
      return { revision: (await engine.registry.freshDirectory()).catalog.revision, imported: imported !== undefined };
    },
  });
  app.route({
    ...cron,
    url: '/internal/cron/fetch-crl',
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
