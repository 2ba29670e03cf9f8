import { isIP } from 'node:net';
import { CrldError } from '../errors/crld-error.js';
import { isInRange } from './address.js';
import { basicAuthorization, credentialsOf, endpointOf, isLdap, normalizeHost } from './url.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/** The proxy that the environment names for a URL. As in curl, a lower-case variable wins. */
export function proxyFor(url: URL, env: Environment): URL | undefined {
  if (isLdap(url)) return undefined;
  const read = (name: string) => (env[name.toLowerCase()] || env[name] || '').trim();
  const variable = url.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const setting = read(variable);
  const exemptions = read('NO_PROXY').match(/[^\s,]+/g) ?? [];
  if (!setting || exemptions.some((exemption) => exempts(exemption, url))) return undefined;

  const proxy = setting.includes('://') ? setting : `http://${setting}`;
  if (/^https?:/i.test(proxy) && URL.parse(proxy)) return new URL(proxy);
  throw new CrldError('FETCH_FAILED', `${variable} is not an http or https URL. Write it as http://HOST:PORT.`);
}

function exempts(exemption: string, url: URL): boolean {
  if (exemption === '*') return true;
  const { host, port } = endpointOf(url);
  const [, pattern = exemption, onlyPort] = /^(\[.*\]|[^:]*):(\d+)$/.exec(exemption) ?? [];
  if (onlyPort && Number(onlyPort) !== port) return false;
  const name = normalizeHost(pattern).replace(/^\*?\./, '');
  return isIP(host) ? isInRange(host, name) : host === name || host.endsWith(`.${name}`);
}

export function proxyHeaders(proxy: URL): Record<string, string> {
  const credentials = credentialsOf(proxy);
  return credentials ? { 'proxy-authorization': basicAuthorization(credentials) } : {};
}
