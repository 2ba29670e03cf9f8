// The parts from which each route writes its `schema`. A schema only describes its route, for /openapi.json:
// nothing is validated or serialised by it (see createApp).
import { ERROR_CODES } from '../../errors/codes.js';
import { ReasonCode } from '../../pki/crls/reason.js';

export const STRING = { type: 'string' };
export const BOOLEAN = { type: 'boolean' };
export const DATE_TIME = { type: 'string', format: 'date-time' };

export const string = (description: string) => ({ ...STRING, description });
export const arrayOf = (items: object) => ({ type: 'array', items });
export const object = (properties: object, required: string[] = []) => ({ type: 'object', properties, required });
/** Refers by name to a schema that was given to `app.addSchema`. */
export const ref = ({ $id }: { $id: string }) => ({ $ref: `${$id}#` });

export function response(description: string, mediaType: string, schema: object = {}) {
  return { description, content: { [mediaType]: { schema } } };
}

export const jsonResponse = (description: string, schema: object) => response(description, 'application/json', schema);

const ERROR_CODE = { ...string('Stable. Later releases may add more.'), examples: Object.keys(ERROR_CODES) };

export const ERROR = { $id: 'Error', ...object({ code: ERROR_CODE, message: STRING }, ['code', 'message']) };

export const ANSWER = {
  $id: 'Answer',
  ...object(
    {
      status: { enum: ['good', 'revoked', 'unknown', 'invalid'] },
      ca: STRING,
      stale: BOOLEAN,
      revocationUnchecked: BOOLEAN,
      reason: { enum: Object.keys(ReasonCode) },
      revokedAt: DATE_TIME,
      code: ERROR_CODE,
      message: STRING,
    },
    ['status'],
  ),
};

/** The `default` response of every route that has no `sendError` of its own. */
export const ERROR_RESPONSE = jsonResponse('The request failed.', ref(ERROR));

export const CA_NAME = string('The name of the CA.');
