import { ERROR_CODES } from '../../errors/codes.js';
import { ReasonCode } from '../../pki/crls/reason.js';

const text = { type: 'string' };
const flag = { type: 'boolean' };
const dateTime = { type: 'string', format: 'date-time' };
const named = (name: string) => ({ $ref: `#/components/schemas/${name}` });
const object = (properties: object, required: string[] = []) => ({ type: 'object', properties, required });
const json = (description: string, schema: object) => ({ description, content: { 'application/json': { schema } } });
const inPath = (name: string, description: string) => ({ name, description, in: 'path', required: true, schema: text });

const caName = inPath('name', 'The name of the CA.');
const failure = { default: json('The request failed.', named('Error')) };
const answers = {
  200: json('Good, revoked or invalid.', named('Answer')),
  503: json('Unknown. Never treat it as good.', named('Answer')),
  ...failure,
};
const inQuery = (name: string, description: string) => ({ name, description, in: 'query', schema: text });
const crls = (type: string) => ({
  200: { description: 'The signed bytes, unchanged.', content: { [type]: {} } },
  304: { description: 'They still have the ETag given in If-None-Match.' },
  404: json('There is no such CA or CRL.', named('Error')),
  503: json('A part is not loaded yet.', named('Error')),
  ...failure,
});

const paths = {
  '/v1/cas': {
    get: {
      operationId: 'listCAs',
      summary: 'List the CAs in the config',
      responses: { 200: json('Their names.', object({ cas: { type: 'array', items: text } }, ['cas'])), ...failure },
    },
  },
  '/v1/cas/{name}': {
    get: {
      operationId: 'getCAStatus',
      summary: 'Describe a CA, its sources and its CRLs',
      parameters: [caName],
      responses: { 200: json('Its status.', named('CAStatus')), ...failure },
    },
  },
  '/v1/cas/{name}/serials/{sn}': {
    get: {
      operationId: 'checkSerial',
      summary: 'Look up a serial',
      parameters: [caName, inPath('sn', 'Decimal, or hex as 0x1A2B or 1A:2B.')],
      responses: answers,
    },
  },
  '/v1/cas/{name}/crls.pem': {
    get: {
      operationId: 'getCRLBundle',
      summary: "Get all of a CA's CRLs",
      parameters: [caName],
      responses: crls('application/x-pem-file'),
    },
  },
  '/v1/cas/{name}/crl': {
    get: {
      operationId: 'getCRL',
      summary: 'Get one CRL by its original URL',
      parameters: [caName, { ...inQuery('url', 'Where the CA publishes it.'), required: true }],
      responses: crls('application/pkix-crl'),
    },
  },
  '/v1/crls.pem': {
    get: {
      operationId: 'findCRLs',
      summary: 'Get the CRLs for a distribution point, or all those of an issuer',
      parameters: [
        inQuery('point', 'A URL or name of the distribution point. It may be repeated.'),
        inQuery('crl_issuer', "The point's cRLIssuer, which takes the issuer's place."),
        inQuery('issuer', 'A name, in the form of RFC 4514 or as DER in hex.'),
      ],
      responses: crls('application/x-pem-file'),
    },
  },
  '/v1/forward-auth/{header}': {
    get: {
      operationId: 'forwardAuth',
      summary: 'Check the client certificate that a proxy put in a header',
      description: 'Any method will do, and anything may follow the path.',
      parameters: [inPath('header', 'The name of the header that the proxy sets. No other is read.')],
      responses: {
        200: json('Good.', named('Answer')),
        403: json('Revoked, invalid, or no certificate.', named('Answer')),
        503: json('Unknown.', named('Answer')),
        ...failure,
      },
    },
  },
  '/v1/check': {
    post: {
      operationId: 'check',
      summary: "Check a certificate's issuer, signature, dates and revocation, or look up a serial",
      requestBody: {
        required: true,
        content: {
          'application/json': {
            schema: {
              oneOf: [
                object({ certificate: text }, ['certificate']),
                object({ ca: text, serial: text }, ['ca', 'serial']),
              ],
            },
          },
          'application/octet-stream': { schema: { description: 'A certificate, as PEM or DER.' } },
        },
      },
      responses: answers,
    },
  },
};

const code = {
  type: 'string',
  description: 'Stable. Later releases may add more.',
  examples: Object.keys(ERROR_CODES),
};
const schemas = {
  Error: object({ code, message: text }, ['code', 'message']),
  Answer: object(
    {
      status: { enum: ['good', 'revoked', 'unknown', 'invalid'] },
      ca: text,
      stale: flag,
      revocationUnchecked: flag,
      reason: { enum: Object.keys(ReasonCode) },
      revokedAt: dateTime,
      code,
      message: text,
    },
    ['status'],
  ),
  CAStatus: {
    description: 'The fields of tokenserver.admin.GetCAStatusResponse.',
    ...object(
      {
        name: text,
        config: { type: 'object' },
        cert: text,
        removed: flag,
        ready: flag,
        addedRev: text,
        updatedRev: text,
        removedRev: text,
        crlStatus: object({
          lastUpdateTime: dateTime,
          lastFetchTime: dateTime,
          lastFetchEtag: text,
          revokedCertsCount: { type: 'integer' },
        }),
        health: object({
          state: { enum: ['ok', 'expiring', 'failing', 'stale', 'not-ready', 'unchecked', 'removed'] },
          summary: text,
          expiresAt: dateTime,
          sources: { type: 'array', items: { type: 'object' } },
          warnings: { type: 'array', items: text },
        }),
      },
      ['name', 'ready', 'removed', 'health'],
    ),
  },
};

export const OPENAPI = {
  openapi: '3.1.0',
  info: { title: 'crld', version: '1', license: { name: 'Apache-2.0', identifier: 'Apache-2.0' } },
  security: [{}, { readToken: [] }],
  paths,
  components: { schemas, securitySchemes: { readToken: { type: 'http', scheme: 'bearer' } } },
};
