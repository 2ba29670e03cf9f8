import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { failsWith, newDownloader, startRawServer, text } from './support.js';

async function download(...pieces) {
  const port = await startRawServer(async (socket) => {
    for (const piece of pieces) await sleep(5, socket.write(piece, 'latin1'));
    socket.end();
  });
  return newDownloader().download(`http://127.0.0.1:${port}/`, { attempts: 1 });
}
const OK = 'HTTP/1.1 200 OK\r\n';
const COOKIE = 'Set-Cookie: a=\x01b\r\n';

test.each([
  ['a cookie', [`${OK}${COOKIE}ETag: "1"\r\nContent-Length: 4\r\n\r\nc\x01\r\n`]],
  ['several headers', [`${OK}A: \0\r\nB: \x7f\r\nC: a\rb\r\nETag: "1"\r\nD: a\r\n \x02\r\n\r\nc\x01\r\n`]],
  ['a head that comes in pieces', ['HT', 'TP/1.1 200 OK\r\nA: \x01', '\r\nETag: "1"\r\n\r', '\nc\x01\r\n']],
  [
    'a head after an interim one',
    [`HTTP/1.1 103 Early Hints\r\n${COOKIE}\r\n${OK}${COOKIE}ETag: "1"\r\n\r\nc\x01\r\n`],
  ],
  ['a chunked reply', [`${OK}${COOKIE}ETag: "1"\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nc\x01\r\n\r\n0\r\n\r\n`]],
])('a control byte in %s changes nothing', async (_, pieces) => {
  const { bytes, validators } = await download(...pieces);
  expect([text(bytes), validators]).toEqual(['c\x01\r\n', { etag: '"1"' }]);
});

test('an ETag with a control byte is not kept for a later request', async () => {
  expect((await download(`${OK}ETag: "a\x01"\r\n\r\ncrl`)).validators).toEqual({});
});

test.each([
  ['Content-Length: 9\r\n\r\ncrl', /cut off early/],
  ['Transfer-Encoding: chunked\r\n\r\n3\r\ncrl\r\n', /cut off early/],
  ['Content-Length: 9', /not valid HTTP/],
  ['Content-Length: 9\x01\r\n\r\ncrl', /not valid HTTP/],
  ['Content-\x01Length: 9\r\n\r\ncrl', /not valid HTTP/],
  ['A: b\rContent-Length: 9\r\n\r\ncrl', /not valid HTTP/],
  ['Transfer-Encoding: \x0bchunked\r\n\r\n3\r\ncrl', /not valid HTTP/],
  ['Content-Length: 3\r\nContent-Length: 2\r\n\r\ncrl', /not valid HTTP/],
  ['Content-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n3\r\ncrl\r\n0\r\n\r\n', /not valid HTTP/],
])('a body whose end is in doubt is still refused: %j', async (rest, message) => {
  await failsWith(download(`${OK}${COOKIE}${rest}`), 'FETCH_FAILED', message);
});
