import { unescape as percentDecode } from 'node:querystring';
import { CrldError } from '../errors/crld-error.js';

export interface LdapQuery {
  readonly baseDN: string;
  readonly attributes: string[];
  readonly scope: (typeof SCOPES)[number];
  readonly filter: string;
}

const SCOPES = ['base', 'one', 'sub'] as const;
/** Without an attribute RFC 4516 §3 asks for all of them, certificates included. Only the CRL is of use. */
const DEFAULT_ATTRIBUTE = 'certificateRevocationList;binary';

/** RFC 4516 §2: `/dn?attributes?scope?filter?extensions`, each part optional. */
export function parseLdapQuery(url: URL): LdapQuery {
  // LDAP URLs have no fragment, and CAs leave the "#" in a name unescaped.
  const parts = `${url.pathname.slice(1)}${url.search}${url.hash}`.split('?').map((part) => percentDecode(part));
  const [baseDN = '', attributes, scopeName, filter, extensions = ''] = parts;
  const scope = SCOPES.find((known) => known === (scopeName?.toLowerCase() || 'base'));
  if (!scope) throw new CrldError('INVALID_ARGUMENT', 'the LDAP scope must be base, one or sub.');
  if (/(^|,)!/.test(extensions)) throw new CrldError('INVALID_ARGUMENT', 'critical LDAP extensions are not supported.');
  return {
    baseDN,
    attributes: (attributes || DEFAULT_ATTRIBUTE).split(',').flatMap(bothSpellings),
    scope,
    filter: filter || '(objectClass=*)',
  };
}

/**
 * Asks for an attribute both with and without ";binary". RFC 4523 §2 requires the suffix, and Active Directory does
 * without it. Asking for both is safe, because a server ignores a name that it does not know.
 */
function bothSpellings(attribute: string): string[] {
  const plain = attribute.trim().replace(/;binary$/i, '');
  return [plain, `${plain};binary`];
}
