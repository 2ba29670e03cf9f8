import { expect, test } from 'vitest';
import { startOneCa, startService } from '../../support/service.js';

/** The only endpoints that the document may leave out. */
const UNLISTED = [
  // HEAD follows GET.
  /^HEAD /,
  // OpenAPI cannot express a wildcard. The first is forward auth with the client's path, and the second only refuses.
  /^\S+ \/v1\/forward-auth\/:header\/\*$/,
  /^\S+ \/prpc\/\*$/,
  // A route with several methods is listed under GET alone.
  /^(?!GET )\S+ \/(v1\/forward-auth\/:header|internal\/cron\/[\w-]+)$/,
];

async function startAndDescribe() {
  const service = await startService([]);
  const document = await (await service.http('/openapi.json')).json();
  const operations = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => [`${method.toUpperCase()} ${path}`, operation]),
  );
  return { service, document, operations: new Map(operations) };
}

test('the OpenAPI document lists every route', async () => {
  const { service, operations } = await startAndDescribe();
  const routes = service.endpoints
    .filter((endpoint) => endpoint.includes(' ') && !UNLISTED.some((pattern) => pattern.test(endpoint)))
    .map((endpoint) => endpoint.replace(/:(\w+)/g, '{$1}'));
  expect([...operations.keys()].sort()).toEqual(routes.sort());
});

test('every route has a schema that names it, and describes its parameters and responses', async () => {
  const { document, operations } = await startAndDescribe();
  for (const [route, { operationId, summary, parameters = [], responses }] of operations) {
    expect(operationId && summary, `${route} needs an operationId and a summary`).toBeTruthy();
    for (const { name, description } of parameters) expect(description, `${name} of ${route}`).toBeTruthy();
    // The plugin writes this where a schema says nothing.
    expect(JSON.stringify(responses), route).not.toContain('Default Response');
  }
  expect(new Set([...operations.values()].map(({ operationId }) => operationId)).size).toBe(operations.size);
  const references = new Set(JSON.stringify(document).match(/(?<="\$ref":")[^"]+/g));
  expect(references).toEqual(
    new Set(Object.keys(document.components.schemas).map((name) => `#/components/schemas/${name}`)),
  );
});

test("an operation's security follows the access level of its route", async () => {
  const { document, operations } = await startAndDescribe();
  const securityOf = (route) => operations.get(route).security ?? document.security;
  expect(securityOf('GET /healthz')).toEqual([]);
  expect(securityOf('GET /v1/cas')).toEqual([{}, { readToken: [] }]);
  expect(securityOf('GET /internal/cron/fetch-crl')).toEqual([{ adminToken: [] }]);
  expect(securityOf('POST /prpc/crld.v1.Admin/ResetCA')).toEqual([{ adminToken: [] }]);
});

test('path parameters come before query parameters', async () => {
  const { operations } = await startAndDescribe();
  expect(operations.get('GET /v1/cas/{name}/crl').parameters.map(({ name }) => name)).toEqual(['name', 'url']);
});

test('a schema neither refuses a request nor drops a field from a response', async () => {
  const { service } = await startOneCa();
  const get = async (path) => (await service.http(path)).json();
  // The schema requires ?url=, but the handler's own message must be the one that is sent.
  expect((await get('/v1/cas/Test%20CA/crl')).message).toContain("Give the CRL's original URL");
  // The schema does not name `shards`.
  expect((await get('/v1/cas/Test%20CA')).health).toHaveProperty('shards');
});
