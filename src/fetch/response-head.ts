// Node refuses a whole response for a control byte in one header, which curl and browsers let pass. Node's lenient
// parser would also relax the rules that find the body's end, so the header is removed before the strict one sees it.
import { maxHeaderSize } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

/** A header line after the status line, with any lines folded onto it. */
const HEADER = /(?<=\n)[^\n]+\n(?:[ \t][^\n]*\n)*/g;
/** RFC 9110 §5.5 allows no control byte but a tab. */
const CONTROL_BYTES = /[^\t\r\n -~\x80-\xff]|\r(?!\n)/g;
const FRAMING_HEADER = /content-length|transfer-encoding/i;
/** RFC 9110 §15.2: another head follows. */
const INTERIM_STATUS = /^HTTP\/\S+ 1(?!01)\d\d/;

/** The connection, less the response headers that hold a control byte. */
export function withoutBrokenHeaders(socket: Socket): Duplex {
  const connection = new Duplex({
    allowHalfOpen: false,
    read: () => void socket.resume(),
    write: (chunk, _encoding, done) => void socket.write(chunk, done),
    destroy: (error, done) => {
      socket.destroy();
      done(error);
    },
  });
  /** Undefined once the body has begun. */
  let pending: string | undefined = '';
  const pass = (bytes: Buffer) => bytes.length === 0 || connection.push(bytes) || socket.pause();
  socket.on('data', (chunk: Buffer) => {
    if (pending === undefined) return void pass(chunk);
    const { ready, rest } = takeHeads(pending + chunk.toString('latin1'));
    pending = rest;
    pass(Buffer.from(ready, 'latin1'));
  });
  socket.on('end', () => {
    pass(Buffer.from(pending ?? '', 'latin1'));
    connection.push(null);
  });
  socket.on('error', (error) => connection.destroy(error));
  // Whoever is reading hears of an error. One that comes after the last reader must not end the process.
  return connection.on('error', () => {});
}

/** Divides what has arrived into what the parser may have, and the start of a head that is not yet whole. */
function takeHeads(received: string): { ready: string; rest?: string } {
  let [ready, rest] = ['', received];
  while ('HTTP/'.startsWith(rest.slice(0, 5))) {
    const blankLine = /\n\r?\n/.exec(rest);
    if (!blankLine && rest.length <= maxHeaderSize) return { ready, rest };
    if (!blankLine) break;
    const head = rest.slice(0, blankLine.index + blankLine[0].length);
    ready += head.replace(HEADER, (header) => (isDispensable(header) ? '' : header));
    rest = rest.slice(head.length);
    if (!INTERIM_STATUS.test(head)) break;
  }
  return { ready: ready + rest };
}

/** A broken header that may say where the body ends is kept, for the parser to refuse. */
function isDispensable(header: string): boolean {
  const cleaned = header.replace(CONTROL_BYTES, '');
  return cleaned !== header && !FRAMING_HEADER.test(cleaned);
}
