// Serves /openapi.json, which @fastify/swagger derives from each route's `schema` and access level.
import swagger from '@fastify/swagger';
import type { FastifyInstance, FastifySchema } from 'fastify';
import type { Level } from '../access.js';
import { levelOf, needs } from './app.js';
import { ANSWER, ERROR, jsonResponse } from './schemas.js';

const BEARER = { type: 'http', scheme: 'bearer' } as const;

/** Read routes use the document's default. Its empty alternative is for servers that let anybody read. */
const DEFAULT_SECURITY: Record<string, string[]>[] = [{}, { readToken: [] }];
const SECURITY: Readonly<Record<Level, FastifySchema['security']>> = {
  public: [],
  read: undefined,
  cron: [{ adminToken: [] }],
  admin: [{ adminToken: [] }],
};

/** Calls `addRoutes` once the plugin has loaded, because the plugin sees only the routes that are added after it. */
export function withOpenApiDocument(app: FastifyInstance, addRoutes: () => void): void {
  app.addSchema(ERROR).addSchema(ANSWER);
  app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'crld', version: '1', license: { name: 'Apache-2.0', identifier: 'Apache-2.0' } },
      security: DEFAULT_SECURITY,
      components: { securitySchemes: { readToken: BEARER, adminToken: BEARER } },
    },
    // By default the shared schemas would be named def-0, def-1 and so on.
    refResolver: { buildLocalReference: ({ $id }) => String($id) },
    transform: ({ schema, url, route }) => ({ url, schema: { ...schema, security: SECURITY[levelOf(route.config)] } }),
    transformObject: (document) => {
      if (!('openapiObject' in document)) return document.swaggerObject;
      for (const operations of Object.values(document.openapiObject.paths ?? {})) {
        listOnceUnderGet(operations);
        // The plugin lists query parameters first. A generated client takes its arguments in the listed order.
        operations?.get?.parameters?.sort((a: object, b: object) => Number(isInPath(b)) - Number(isInPath(a)));
      }
      return document.openapiObject;
    },
  });
  app.after(() => {
    addRoutes();
    const schema = {
      operationId: 'getOpenAPI',
      summary: 'Get this document',
      response: { 200: jsonResponse('The OpenAPI document.', { type: 'object' }) },
    };
    // The plugin builds the document at the first request, and keeps it.
    app.get('/openapi.json', { ...needs('public'), schema }, async () => app.swagger());
  });
}

const isInPath = (parameter: object) => 'in' in parameter && parameter.in === 'path';

/**
 * The plugin repeats a route's operation under each of its methods, such as GET and HEAD. OpenAPI requires every
 * operationId to be unique, and knows few of the methods that forward auth accepts, so only the GET is kept.
 */
function listOnceUnderGet(operations: Record<string, unknown> = {}): void {
  for (const [method, operation] of Object.entries(operations))
    if (method !== 'get' && operation === operations.get) delete operations[method];
}
