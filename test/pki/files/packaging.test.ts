import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { toHex } from '../../../src/pki/bytes.js';
import { readCertificates, readCrls } from '../../../src/pki/files/read.js';
import { tempFolder } from '../../support/environment.js';
import { crlPem, newCa } from '../../support/pki.js';
import { failure } from '../../support/service.js';

const ca = newCa();
const crl = ca.crl([1]);
const hexOf = (items) => items.map(({ der }) => toHex(der));
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe.each([
  ['a certificate', readCertificates, ca.der, ca.pem],
  ['a CRL', readCrls, crl, crlPem(crl)],
])('%s gives the same result', (_, read, der, pem) => {
  test.each([
    ['as DER', der],
    ['as DER with a line end', Buffer.concat([der, Buffer.from('\r\n')])],
    ['as PEM', pem],
    ['with CRLF', pem.replaceAll('\n', '\r\n')],
    ['with a byte-order mark', `\ufeff${pem}`],
    ['as UTF-16 from PowerShell', utf16(`\ufeff${pem.replaceAll('\n', '\r\n')}`)],
    ['as UTF-16 with no mark', utf16(pem)],
    ['as big-endian UTF-16', utf16(`\ufeff${pem}`).swap16()],
    ['with text around it', `0 s:CN = Test CA\n${pem}\n---\nBag Attributes: é\n`],
    ['indented, as in YAML', pem.replace(/^/gm, '    ')],
    ['on one line', pem.replaceAll('\n', ' ')],
    ['with written line ends, as in JSON', JSON.stringify(pem)],
    ['beside a private key', ca.keyPem + pem],
    ['under the wrong label', pem.replace(/(BEGIN|END) [^-]+/g, '$1 PKCS7')],
    ['as bare base64', `${der.toString('base64')}\n`],
  ])('%s', (_, input) => {
    expect(hexOf(read(input))).toEqual([toHex(der)]);
  });
});

test('what OpenSSL writes is read: text above the block, trust settings, and bundles', () => {
  const other = newCa('Other');
  const { openssl, path } = tempFolder({ 'ca.pem': ca.pem, 'both.pem': ca.pem + other.pem, 'crl.pem': crlPem(crl) });
  expect(hexOf(readCrls(openssl('crl', '-in', 'crl.pem', '-text')))).toEqual([toHex(crl)]);
  expect(hexOf(readCertificates(openssl('x509', '-in', 'ca.pem', '-text', '-addtrust', 'clientAuth')))).toEqual([
    toHex(ca.der),
  ]);
  for (const format of ['PEM', 'DER']) {
    openssl('crl2pkcs7', '-in', 'crl.pem', '-certfile', 'both.pem', '-outform', format, '-out', 'bundle.p7b');
    const bundle = readFileSync(path('bundle.p7b'));
    expect([hexOf(readCertificates(bundle)), hexOf(readCrls(bundle))]).toEqual([hexOf([ca, other]), [toHex(crl)]]);
  }
});

test('the wrong kind of file is named', () => {
  const { openssl, path } = tempFolder({ 'ca.pem': ca.pem, 'ca.key': ca.keyPem });
  const made = (...command) => {
    openssl(...command, '-out', 'made');
    return readFileSync(path('made'));
  };
  for (const [input, what] of [
    [ca.keyPem, 'a private key'],
    [ca.keys.privateKey.export({ type: 'pkcs8', format: 'der' }), 'a private key'],
    [
      ca.keys.privateKey.export({ type: 'pkcs8', format: 'der', cipher: 'aes-128-cbc', passphrase: 'x' }),
      'a private key',
    ],
    [ca.keys.publicKey.export({ type: 'spki', format: 'der' }), 'a public key'],
    [made('req', '-new', '-key', 'ca.key', '-subj', '/CN=x', '-outform', 'DER'), 'a certificate signing request'],
    [made('pkcs12', '-export', '-in', 'ca.pem', '-inkey', 'ca.key', '-passout', 'pass:x'), 'a PKCS#12 key store'],
    [crl, 'a CRL'],
    [gzipSync(ca.der), 'a gzip archive'],
    ['\n<!DOCTYPE html>', 'an HTML page'],
    ['{"error": "denied"}', 'a JSON document'],
    [' \n', 'an empty file'],
    ['certs/ca.pem', 'the name of a file'],
    ['Not found.', 'text with no PEM block in it'],
  ]) {
    expect(() => readCertificates(input)).toThrow(failure('WRONG_KIND', `^This is ${what}, not a certificate`));
  }
});

test('a damaged block is refused, and never passed over for a good one', () => {
  expect(() => readCrls(crlPem(crl).slice(0, 100) + crlPem(crl))).toThrow(failure('TRUNCATED', /no END line/));
  expect(() => readCrls(crlPem(crl) + crlPem(crl).replace(/\n./, '\n?'))).toThrow(failure('MALFORMED', /not base64/));
  expect(() => readCrls(Buffer.concat([crl, crl.subarray(0, 50)]))).toThrow(failure('TRUNCATED'));
});
