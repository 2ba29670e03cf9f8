import { expect, test } from 'vitest';
import { verifySignedData } from '../../src/cms/verify-signed.js';
import { toPem } from '../../src/pki/files/pem.js';
import { newCa } from '../support/pki.js';
import { failure, signedData } from './fixtures.js';

const root = newCa();
const alice = root.issue('Alice');
const verify = (mail, options) => verifySignedData(mail, { anchors: root.pem, ...options });
const PART = 'Content-Type: text/plain\r\n\r\nGrüße,\r\nAlice\r\n';
const PEM = toPem('CMS', signedData(alice));

function mail(part = PART, signature = signedData(alice, { content: Buffer.from(part), detached: true })) {
  return [
    'Subject: Greetings',
    'content-type: Multipart/Signed; protocol="application/pkcs7-signature";',
    '\tboundary="=_b (1)"',
    '',
    'preamble',
    '--=_b (1)',
    part,
    '--=_b (1) ',
    'Content-Type: application/x-pkcs7-signature',
    '',
    signature.toString('base64'),
    '--=_b (1)--',
    'epilogue',
  ].join('\r\n');
}

test.each([
  ['CRLF', mail(), PART],
  ['line ends that a mailbox changed', mail().replaceAll('\r\n', '\n'), PART],
  ['a binary part', mail('\0\n\r\n\r'), '\0\n\r\n\r'],
  ['a part with a PEM block in it', mail(PEM), PEM],
])('verifies multipart/signed with %s, and returns just the signed part', async (_, input, signed) => {
  expect(await verify(input)).toMatchObject({ valid: true, content: Buffer.from(signed) });
});

test.each(['base64', 'latin1'])('verifies application/pkcs7-mime in %s', async (encoding) => {
  const body = signedData(alice, { content: Buffer.from(PART) }).toString(encoding);
  const input = Buffer.from(`Content-Type: application/pkcs7-mime; smime-type=signed-data\n\n${body}\n`, 'latin1');
  expect(await verify(input)).toMatchObject({ valid: true, content: Buffer.from(PART) });
});

test.each([
  ['a changed part', 'DIGEST_MISMATCH', mail().replace('Alice', 'Mallory')],
  ['a signature with content of its own', 'DIGEST_MISMATCH', mail(PART, signedData(alice))],
  ['other data', 'DIGEST_MISMATCH', mail(), { data: 'other' }],
  ['a third part', 'MALFORMED', mail().replace('--=_b (1)--', '--=_b (1)\r\n\r\nP.S.\r\n$&')],
  ['no closing boundary', 'MALFORMED', mail().replace('--=_b (1)--', '')],
  ['two content types', 'MALFORMED', mail().replace('\r\n\r\n', '\r\nContent-Type: text/html$&')],
  ['two boundaries', 'MALFORMED', mail().replace('\r\n\r\n', '; boundary=other$&')],
  [
    'a signed part in an unsigned mail',
    'UNSIGNED',
    `Content-Type: multipart/mixed; boundary=x\n\n--x\n${mail()}\n--x--`,
  ],
  ['OpenPGP', 'WRONG_KIND', mail().replace('x-pkcs7', 'pgp')],
])('refuses %s with %s', async (_, code, input, options = {}) => {
  expect(await verify(input, options)).toMatchObject(failure(code));
});

test('refuses a mail over the size limit', async () => {
  const input = Buffer.alloc(256 * 2 ** 20 + 1);
  input.write(mail());
  expect(await verify(input)).toMatchObject(failure('LIMIT_EXCEEDED', /256 MiB/));
});
