import { resolve } from 'node:path';
import { unescape as percentDecode } from 'node:querystring';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { CrldError } from '../errors/crld-error.js';
import { DEFAULT_PORTS } from '../pki/names/uri.js';
import { printable } from '../pki/text.js';

export interface Credentials {
  username: string;
  password: string;
}

/** A colon alone makes no URL: `C:\crls` and `ca:2.crl` are paths. */
const URL_START = /^([a-z][a-z\d+.-]+:\/\/|(https?|ldaps?|file):)/i;
const MASK = '***';
/**
 * The query parameters by which CAs pick a CRL, in lower case. Any other parameter may be a secret, and is masked.
 * These stay readable because a client may look a source up by its masked URL.
 */
const PUBLIC_PARAMETERS = new Set([
  ...['cmd', 'issuer', 'partition', 'format', 'crlnumber', 'delta'], // EJBCA
  ...['ihash', 'shash', 'skidhash'], // RFC 4387
  ...['op', 'crlissuingpoint', 'crldisplaytype'], // Dogtag
  ...['type', 'renewal', 'enc'], // Active Directory Certificate Services
  'pem', // step-ca
]);

/**
 * Makes a URL safe to show. It drops `user:password@`, and masks whatever else could be a secret. Text that is not a
 * URL is returned unchanged.
 */
export function redactUrl(text: string): string {
  const url = asUrlParsersRead(text);
  if (!URL_START.test(url)) return text;
  // `host/ca.crl?token=…`, with its scheme forgotten, is resolved to a file URL. The query in its name is masked too.
  if (/^file:/i.test(url)) return url.replace(/(\?|%3F)(.*=.*)/is, (_, mark, query) => mark + maskQuery(query));
  const shown = withoutUserinfo(url);
  return /^ldaps?:/i.test(shown) ? maskLdapFields(shown) : maskParameters(shown);
}

/** `redactUrl` for a location as a config gives it, which may be relative to the config's own URL. */
export function redactLocation(location: string): string {
  const text = asUrlParsersRead(location);
  if (URL_START.test(text)) return redactUrl(text);
  if (/^[/\\]{2}/.test(text)) return redactUrl(`https:${text}`).slice('https:'.length);
  return location.replace(/(?<=\?).*/s, maskQuery);
}

/** How messages name a file or a URL. */
export function displayName(url: string): string {
  const shown = redactUrl(url);
  try {
    return fileURLToPath(shown);
  } catch {
    return shown;
  }
}

/**
 * Removes leading white space, and tabs and line ends anywhere, as URL parsers do. Otherwise a URL that has them could
 * be fetched but not masked.
 */
function asUrlParsersRead(text: string): string {
  return text.replace(/^[\p{Cc}\s]+|[\t\n\r]/gu, '');
}

function withoutUserinfo(url: string): string {
  if (URL.parse(url)) return url.replace(/^(https?:[/\\]*|[^:]*:\/\/)[^/?#]*@/i, '$1');
  // An unescaped "/" or "#" in a password is the usual reason why a URL does not parse. After a "?", the "@" could
  // as well be inside a secret parameter, so neither side of it is shown.
  return url.replace(
    /^([^:]*:\/*)(.*)@(.*)/s,
    (_, scheme, before, after) => scheme + (before.includes('?') ? MASK : after),
  );
}

function maskParameters(url: string): string {
  const [, path = '', query, fragment] = /^([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/s.exec(url) ?? [];
  return [
    // Java servers put a session in the path, as ";jsessionid=".
    path.replace(/(;[^/;=]+=)[^/;]+/g, `$1${MASK}`),
    query === undefined ? '' : `?${maskQuery(query)}`,
    fragment === undefined ? '' : `#${fragment && MASK}`,
  ].join('');
}

function maskQuery(query: string): string {
  return query.replace(/[^&]+/g, (parameter) => {
    const [name = ''] = parameter.split('=', 1);
    // Some servers divide parameters by ";", and a signature gets appended with a second "?".
    if (PUBLIC_PARAMETERS.has(name.toLowerCase())) return parameter.replace(/([;?]).+/s, `$1${MASK}`);
    // In `?c2VjcmV0==` the name itself is the secret, and the "=" is base64 padding. A parameter with no value is
    // masked whole.
    return /^[\w.%[\]-]+=+[^=]/.test(parameter) ? `${name}=${MASK}` : MASK;
  });
}

/** RFC 4516 §2: `dn?attributes?scope?filter?extensions`. An extension may hold a bind password. */
function maskLdapFields(url: string): string {
  const fields = url.split('?');
  const first = fields.findIndex(isLdapExtension);
  return first < 0 ? url : [...fields.slice(0, first), MASK].join('?');
}

/**
 * Extensions belong in the fifth field. Somebody who writes too few "?", as in `dn?cRL?bindpw=secret`, puts one
 * among the attributes or in the scope, where an "=" has no other meaning.
 */
function isLdapExtension(field: string, index: number): boolean {
  const isAttributesOrScope = index === 1 || index === 2;
  return index > 3 ? field !== '' : isAttributesOrScope && field.includes('=');
}

/** Makes an absolute URL of a URL or path in a config. `base` is the config's own URL. */
export function resolveLocation(location: string, base: string): string {
  const baseIsLocal = /^file:/i.test(base);
  if (/^file:/i.test(location)) {
    if (baseIsLocal) return parseUrl(escapeLiterals(location).replaceAll('?', '%3F'), base).href;
    const problem = `${printable(location)} is a local file, which a config read from a URL cannot name.`;
    throw new CrldError('URL_NOT_ALLOWED', problem);
  }
  if (URL_START.test(location.trimStart())) {
    const url = parseUrl(location);
    if (url.protocol === 'file:') return resolveLocation(location.trimStart(), base);
    // An LDAP URL doubles as the name of a distribution point, so it keeps the CA's spelling.
    return isLdap(url) ? location.trim() : url.href;
  }
  if (baseIsLocal) return pathToFileURL(resolve(fileURLToPath(new URL('.', base)), location)).href;
  return parseUrl(`${/^[/\\]/.test(location) ? '' : './'}${escapeLiterals(location)}`, base).href;
}

/** In a file's name, "#" and a "%" that starts no escape stand for themselves. */
function escapeLiterals(location: string): string {
  return location.replace(/#|%(?![\da-f]{2})/gi, encodeURIComponent);
}

/** Parses a URL of a kind that can be downloaded. */
export function parseUrl(text: string, base?: string): URL {
  const invalid = (problem: string) => new CrldError('INVALID_ARGUMENT', `${printable(redactUrl(text))} ${problem}`);
  if (!URL.parse(text, base)) {
    throw invalid('is not a valid URL. Check the host and port, and percent-encode any user name and password.');
  }
  const url = new URL(text, base);
  if (url.protocol !== 'file:' && !(url.protocol in DEFAULT_PORTS)) {
    throw invalid(`has the unsupported scheme ${url.protocol} Use http, https, ldap, ldaps or file.`);
  }
  return url;
}

/** The host in lower case, without port or brackets. Files and `ldap:///` names have none. */
export function hostOf(url: string): string | undefined {
  if (!URL.parse(url)) return undefined;
  const parsed = new URL(url);
  return (parsed.protocol !== 'file:' && endpointOf(parsed).host) || undefined;
}

export function normalizeHost(host: string): string {
  return host.toLowerCase().replace(/^\[(.*)\]$/, '$1');
}

export function endpointOf(url: URL): { host: string; port: number } {
  return { host: normalizeHost(url.hostname), port: Number(url.port || DEFAULT_PORTS[url.protocol]) };
}

/** Like `URL.origin`, but it also works for LDAP URLs, whose `origin` is "null". */
export function originOf(url: URL): string {
  return `${url.protocol}//${url.host}`;
}

export function credentialsOf({ username, password }: URL): Credentials | undefined {
  return username || password ? { username: percentDecode(username), password: percentDecode(password) } : undefined;
}

export function basicAuthorization({ username, password }: Credentials): string {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

export function isLdap(url: URL): boolean {
  return url.protocol === 'ldap:' || url.protocol === 'ldaps:';
}

export function usesTls(url: URL): boolean {
  return url.protocol === 'https:' || url.protocol === 'ldaps:';
}
