import type { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { CrldError } from '../errors/crld-error.js';
import { summaryOf, TransientFailure } from './failure.js';
import { type LdapReply, readReplies } from './ldap-reply.js';
import { parseLdapQuery } from './ldap-url.js';
import type { Network } from './network.js';
import type { Hop, Reply } from './transport.js';

interface Requests {
  readonly bind: Uint8Array | undefined;
  readonly search: Uint8Array;
  readonly unbind: Uint8Array;
}

const SLICE_BYTES = 2 ** 20;
const SIGN_IN = 'Put a bind DN and its password in the URL';
/** The result codes of RFC 4511 appendix A. The server's own message is never shown, because it could be any text. */
const RESULTS: Readonly<Record<number, string>> = {
  1: `operations error, which is how Active Directory refuses anonymous readers. ${SIGN_IN}`,
  8: 'stronger authentication required. Use ldaps',
  10: 'a referral, which is not followed. Name the server that holds the entry',
  13: 'confidentiality required. Use ldaps',
  32: 'no such entry',
  34: 'invalid DN',
  48: `anonymous access refused. ${SIGN_IN}`,
  49: 'invalid credentials',
  50: `insufficient access. ${SIGN_IN}`,
  51: 'busy',
  52: 'unavailable',
  53: 'unwilling to perform',
};
const TRANSIENT_RESULTS = [51, 52];

/** Runs the URL's search. The reply's content is every attribute value that was found, one after another. */
export async function requestLdap(hop: Hop, network: Network): Promise<Reply> {
  if (!hop.url.hostname) throw new CrldError('FETCH_FAILED', 'the URL names no server. Put a host after ldap://.');
  if (hop.post) throw new CrldError('FETCH_FAILED', 'a request cannot be posted over LDAP.');
  const requests = await encodeRequests(hop);
  const { socket } = await network.connect(hop);
  return { kind: 'content', chunks: search(socket, requests, hop), length: undefined, validators: {} };
}

async function encodeRequests({ url, credentials }: Hop): Promise<Requests> {
  const { filter, ...query } = parseLdapQuery(url);
  const { BindRequest, FilterParser, SearchRequest, UnbindRequest } = await import('ldapts');
  try {
    const bind = credentials && { dn: credentials.username, password: credentials.password };
    return {
      bind: bind && new BindRequest({ messageId: 1, ...bind }).write(),
      search: new SearchRequest({
        messageId: 2,
        ...query,
        filter: FilterParser.parseString(filter),
        timeLimit: 0,
      }).write(),
      unbind: new UnbindRequest({ messageId: 3 }).write(),
    };
  } catch (cause) {
    throw new CrldError('INVALID_ARGUMENT', `the LDAP filter is malformed: ${summaryOf(cause)}.`, { cause });
  }
}

async function* search(socket: Socket, requests: Requests, hop: Hop): AsyncIterable<Uint8Array> {
  const replies = readReplies(reportingActivity(socket, hop), hop.maxBytes);
  if (requests.bind) {
    socket.write(requests.bind);
    checkResult((await replies.next()).value);
  }
  socket.write(requests.search);
  let found = false;
  for await (const reply of replies) {
    if ('resultCode' in reply) {
      socket.write(requests.unbind);
      checkResult(reply);
      break;
    }
    // Active Directory fills a mandatory attribute that has no CRL yet with a single zero byte.
    for (const value of reply.values.filter(({ length }) => length > 1)) {
      found = true;
      yield* inSlices(value);
    }
  }
  if (!found) throw new CrldError('FETCH_FAILED', 'the LDAP search found no value. Check the attribute and filter.');
}

function checkResult(reply: LdapReply): void {
  if (!('resultCode' in reply)) throw new CrldError('FETCH_FAILED', 'the LDAP server answered out of turn.');
  const { resultCode } = reply;
  if (resultCode === 0) return;
  const message = `the LDAP server answered with result ${resultCode}: ${RESULTS[resultCode] ?? 'see RFC 4511'}.`;
  throw TRANSIENT_RESULTS.includes(resultCode) ? new TransientFailure(message) : new CrldError('FETCH_FAILED', message);
}

async function* reportingActivity(socket: Socket, { onActivity }: Hop): AsyncIterable<Uint8Array> {
  for await (const chunk of socket) {
    onActivity();
    yield chunk;
  }
}

async function* inSlices(value: Uint8Array): AsyncIterable<Uint8Array> {
  for (let start = 0; start < value.length; start += SLICE_BYTES) {
    yield value.subarray(start, start + SLICE_BYTES);
    await nextTurn();
  }
}
