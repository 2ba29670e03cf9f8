// Replies are read here, not by ldapts's client, which copies a message again for every chunk that arrives, has no
// size limit, and never returns from a value whose length overruns its message.
import { CrldError } from '../errors/crld-error.js';
import { DerReader, Tag } from '../pki/der/reader.js';
import { TransientFailure } from './failure.js';
import { tooLarge } from './limits.js';

/** RFC 4511 §4.5.2: entries and references come first. Every other message ends its operation with a result code. */
export type LdapReply = { values: Uint8Array[] } | { resultCode: number };

const SEARCH_RESULT_ENTRY = 0x64;
const SEARCH_RESULT_REFERENCE = 0x73;
/** Enough for a tag and the longest length, and less than any message. */
const HEADER_BYTES = 6;
/** Room for names and framing around values that are just within the size limit. */
const ENVELOPE_BYTES = 64 * 1024;
const MAX_ITEMS = 1024;

/** Cuts a byte stream into messages. It throws rather than end, since the caller stops at the message it awaits. */
export async function* readReplies(chunks: AsyncIterable<Uint8Array>, maxBytes: number): AsyncGenerator<LdapReply> {
  let allowance = maxBytes + ENVELOPE_BYTES;
  let message = new Uint8Array(HEADER_BYTES);
  let filled = 0;
  for await (let chunk of chunks) {
    while (chunk.length > 0) {
      const piece = chunk.subarray(0, message.length - filled);
      message.set(piece, filled);
      filled += piece.length;
      chunk = chunk.subarray(piece.length);
      if (filled === HEADER_BYTES) {
        const header = message;
        const length = messageLength(header);
        allowance -= length;
        if (allowance < 0) throw tooLarge(maxBytes);
        // Zeroed pages cost no memory until they are written, so a false length commits none.
        message = new Uint8Array(length);
        message.set(header);
      } else if (filled === message.length) {
        yield decodeReply(message);
        message = new Uint8Array(HEADER_BYTES);
        filled = 0;
      }
    }
  }
  throw new TransientFailure('the connection was cut off early.');
}

function messageLength(header: Uint8Array): number {
  const reader = new DerReader(header, 'LDAP reply', true);
  reader.end = Number.POSITIVE_INFINITY;
  const length = readingLdap(() => reader.open(Tag.Sequence));
  if (length <= HEADER_BYTES) throw notLdap();
  return length;
}

function decodeReply(message: Uint8Array): LdapReply {
  const reader = new DerReader(message, 'LDAP reply', true);
  return readingLdap(() => {
    reader.open(Tag.Sequence);
    reader.skip(Tag.Integer);
    const operation = reader.peek();
    reader.end = reader.open(operation);
    if (operation === SEARCH_RESULT_REFERENCE) return { values: [] };
    if (operation === SEARCH_RESULT_ENTRY) return { values: entryValues(reader) };
    return { resultCode: reader.natural(Tag.Enumerated) };
  });
}

function entryValues(reader: DerReader): Uint8Array[] {
  let items = 0;
  const nextString = () => {
    if (++items > MAX_ITEMS) {
      throw new CrldError('LIMIT_EXCEEDED', `an LDAP entry is over the limit of ${MAX_ITEMS} names and values.`);
    }
    return reader.content(Tag.OctetString);
  };
  const attributeValues = () => {
    nextString();
    return reader.list(nextString, Tag.Set);
  };
  reader.skip(Tag.OctetString);
  return reader.list(() => reader.sequence(attributeValues)).flat();
}

function readingLdap<T>(decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw error instanceof CrldError && error.code === 'LIMIT_EXCEEDED' ? error : notLdap(error);
  }
}

function notLdap(cause?: unknown): CrldError {
  return new CrldError('FETCH_FAILED', 'the reply is not valid LDAP.', { cause });
}
