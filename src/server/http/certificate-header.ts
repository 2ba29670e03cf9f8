// Reads a client's certificate from the header in which a proxy put it. Each proxy has a format of its own.
import { unescape as percentDecode } from 'node:querystring';
import { CrldError } from '../../errors/crld-error.js';

/** Only this header may hold a list: Traefik always replaces it, and puts the client's chain in it, leaf first. */
const TRAEFIK_HEADER = 'x-forwarded-tls-client-cert';
const XFCC_START = /^(by|hash|cert|chain|subject|uri|dns)=/i;
const XFCC_PAIR = /(\w+)=(?:"((?:\\.|[^"\\])*)"|([^",;]*))(;|$)/gy;

/**
 * Returns the certificate as PEM or base64. A header that is repeated, or that holds two certificates, is refused,
 * because the client may have sent one of the two itself.
 * @param values one value for each time that the header was sent
 */
export function certificateIn(name: string, values: readonly string[] = []): string {
  const [value, ...others] = values;
  if (others.length > 0) throw ambiguous(`The header ${name} came more than once`);
  if (!value) throw new CrldError('NO_CERTIFICATE', `No client certificate came in the header ${name}.`);
  if (XFCC_START.test(value)) return percentDecode(fromXfcc(value));
  const [leaf = '', ...rest] = percentDecode(value).split(',');
  if (rest.length > 0 && name !== TRAEFIK_HEADER) throw ambiguous(`The header ${name} holds a list`);
  // RFC 9440 §2.1 puts colons round the base64.
  return leaf.replace(/^:(.*):$/, '$1');
}

/**
 * Reads Envoy's x-forwarded-client-cert (XFCC). Each proxy on the way may add an element of `key=value;` pairs, after a
 * comma. Only a header with a single element is accepted.
 */
function fromXfcc(value: string): string {
  const pairs = [...value.matchAll(XFCC_PAIR)];
  const valuesOf = (wanted: string) =>
    pairs.filter(([, key]) => key?.toLowerCase() === wanted).map(([, , quoted, bare]) => quoted ?? bare ?? '');
  const [certificates, chains] = [valuesOf('cert'), valuesOf('chain')];
  if (pairs.at(-1)?.[4] !== '' || certificates.length > 1 || chains.length > 1)
    throw ambiguous("Envoy's header is not a single element (set forward_client_cert_details: SANITIZE_SET)");
  const certificate = certificates[0] ?? chains[0];
  if (certificate) return certificate;
  throw new CrldError('NO_CERTIFICATE', "Envoy's header has no Cert. Set cert in set_current_client_cert_details.");
}

function ambiguous(problem: string): CrldError {
  return new CrldError('INVALID_ARGUMENT', `${problem}. The proxy must replace what the client sent, not add to it.`);
}
