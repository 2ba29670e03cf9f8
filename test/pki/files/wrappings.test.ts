import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { toHex } from '../../../src/pki/bytes.js';
import { constructed, Tag } from '../../../src/pki/der/reader.js';
import { element, integer, oid, sequence } from '../../../src/pki/der/writer.js';
import { readCertificates, readCrls, readCrlsAndFaults } from '../../../src/pki/files/read.js';
import { crlPem, newCa } from '../../support/pki.js';
import { failure } from '../../support/service.js';

const ca = newCa();
const [crl, other] = [ca.crl([7]), ca.crl([1, 2, 3])];
const hexOf = (items) => items.map((item) => toHex(item.der ?? item));
const base64 = (data) => Buffer.from(data).toString('base64');
const fold = (text, width, joint) => text.match(new RegExp(`.{1,${width}}`, 'g')).join(joint);
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));

/** Each is given the DER and the PEM. */
const WRAPPINGS = {
  "cfssl's JSON": (der) => JSON.stringify({ success: true, result: base64(der), errors: [] }),
  "Vault's JSON": (_, pem) => JSON.stringify({ request_id: crypto.randomUUID(), data: { certificate: pem } }),
  "PHP's escaped slashes": (_, pem) => JSON.stringify({ pem }).replaceAll('/', '\\/'),
  ".NET's escaped plus signs": (der) => JSON.stringify({ value: base64(der) }).replaceAll('+', '\\u002B'),
  'folded base64 in JSON': (der) => JSON.stringify({ value: fold(base64(der), 76, '\r\n') }),
  'JSON in JSON': (_, pem) => JSON.stringify({ body: JSON.stringify({ pem }) }),
  'a JSON array of lines': (_, pem) => JSON.stringify(pem.split('\n'), null, 2),
  'base64 of PEM': (_, pem) => fold(base64(pem), 76, '\n'),
  'base64 of base64': (der) => base64(base64(der)),
  'base64 of UTF-16': (_, pem) => base64(Buffer.from(`\ufeff${pem}`, 'utf16le')),
  base64url: (der) => der.toString('base64url'),
  hex: (der) => toHex(der),
  'hex with colons': (der) => fold(toHex(der).toUpperCase(), 2, ':'),
  'folded hex': (der) => fold(toHex(der), 60, '\n'),
  "PostgreSQL's hex": (der) => `\\x${toHex(der)}`,
  'hex of PEM': (_, pem) => `0x${toHex(Buffer.from(pem))}`,
  LDIF: (der) =>
    `dn: cn=CA\n${fold(`certificateRevocationList;binary:: ${base64(der)}`, 76, '\n ')}\nobjectClass: top\n`,
  'a data: URI': (der) => `data:application/pkix-crl;base64,${base64(der)}`,
  'percent-encoding': (_, pem) => encodeURIComponent(pem),
  XML: (der) => `<a><b>\n  ${fold(base64(der), 64, '&#13;\n  ')}\n</b></a>`,
  'a quoted mail': (_, pem) => pem.replace(/^/gm, '> '),
  'a MIME part': (der) => `Content-Transfer-Encoding: base64\r\n\r\n${fold(base64(der), 76, '\r\n')}\r\n--end--\r\n`,
  'a Kubernetes secret': (_, pem) =>
    `data:\n  ca.crt: ${base64(pem)}\n  ca.key: ${base64(ca.keyPem)}\nmetadata:\n  annotations:\n    last: '{"ca.crt":"${base64(pem)}"}'\n`,
  'an OpenVPN profile': (_, pem) =>
    `${pem}-----BEGIN OpenVPN Static key V1-----\n${'ab'.repeat(16)}\n-----END OpenVPN Static key V1-----\n`,
};

describe.each(Object.entries(WRAPPINGS))('%s', (_, wrap) => {
  test('gives the certificate', () => {
    expect(hexOf(readCertificates(wrap(ca.der, ca.pem)))).toEqual(hexOf([ca]));
  });
  test('gives the CRL, whatever its length', () => {
    for (let count = 0; count < 48; count++) {
      const der = ca.crl([2n ** BigInt(8 * (count % 3)), ...Array.from({ length: count }, (_, index) => index + 2)]);
      expect(hexOf(readCrls(wrap(der, crlPem(der))))).toEqual(hexOf([der]));
    }
  });
});

test.each([
  ['a JSON array', (all) => JSON.stringify(all.map(base64))],
  ['a YAML list of PEM in base64', (all) => all.map((der) => `- ${base64(crlPem(der))}\n`).join('')],
  ['base64, one a line', (all) => all.map(base64).join('\n')],
  ['folded base64', (all) => all.map((der) => fold(base64(der), 64, '\n')).join('\n')],
  ['hex, one a line', (all) => all.map(toHex).join('\n')],
  ['PEM and then base64', ([first, ...rest]) => crlPem(first) + rest.map(base64).join('\n')],
  ['PEM and then DER', ([first, ...rest]) => join(crlPem(first), ...rest)],
  ['PEM and then UTF-16', ([first, ...rest]) => join(crlPem(first), Buffer.from(crlPem(...rest), 'utf16le'))],
])('no CRL of several is lost in %s', (_, wrap) => {
  const all = Array.from({ length: 30 }, (_, count) => ca.crl(Array.from({ length: count }, (_, index) => index + 1)));
  expect(hexOf(readCrls(wrap(all)))).toEqual(hexOf(all));
});

test('a certificate in a comment, or in the text around a PEM one, is not taken', () => {
  const old = newCa('Old');
  expect(hexOf(readCertificates(`  # ca: ${base64(old.pem)}\n  ca: ${base64(ca.pem)}\n`))).toEqual(hexOf([ca]));
  expect(hexOf(readCertificates(`was ${base64(old.der)}\n${ca.pem}`))).toEqual(hexOf([ca]));
});

test.each([
  ['{"success":false,"errors":[{"code":1000}]}', 'a JSON document'],
  ['dn: cn=CA\nobjectClass: top\n', 'an LDIF document'],
  ['apiVersion: v1\nkind: Secret\n', 'a YAML document'],
  ['data:text/plain,hello', 'a data: URI'],
  [base64(gzipSync(crlPem(crl))), 'a gzip archive in base64'],
  ['00000000: 3082 0101 3081', 'a hex dump with offsets'],
  [JSON.stringify({ key: base64(ca.keyPem) }), 'a private key'],
  [JSON.stringify({ result: base64(ca.der) }), 'a certificate'],
  [base64(base64(base64(base64(base64(crlPem(crl)))))), 'base64 of something else'],
])('a wrapping with no readable CRL is named (%#)', (input, what) => {
  expect(() => readCrls(input)).toThrow(failure('WRONG_KIND', `^This is ${what}, not a CRL`));
});

test('a wrapped CRL that is cut short is refused, and so is an endless search', () => {
  expect(() => readCrls(`{"result":"${base64(crl).slice(0, 100)}"}`)).toThrow(failure('TRUNCATED'));
  expect(() => readCrls('abcdefghijklmnop,'.repeat(60_000))).toThrow(failure('LIMIT_EXCEEDED'));
});

describe('a broken neighbour', () => {
  const unparsable = sequence(sequence(element(Tag.UtcTime, Buffer.alloc(200))));
  const bundle = (...crls) =>
    sequence(
      oid('1.2.840.113549.1.7.2'),
      element(
        constructed(0),
        sequence(integer(1), element(Tag.Set), sequence(), element(constructed(1), ...crls), element(Tag.Set)),
      ),
    );

  test.each([
    ['PEM with no END line', crlPem(other).slice(0, 100) + crlPem(crl), 'TRUNCATED'],
    ['PEM with a broken BEGIN line', `${crlPem(crl)}-----BEGIN X5`, 'TRUNCATED'],
    ['PEM that is not base64', crlPem(other).replace(/\n./, '\n?') + crlPem(crl), 'MALFORMED'],
    ['PEM of half a CRL', crlPem(other.subarray(0, 90), crl), 'TRUNCATED'],
    ['a broken certificate', ca.pem.replace(/\n.*\n/, '\n') + crlPem(crl), 'MALFORMED'],
    ['DER that does not parse', join(unparsable, crl), 'MALFORMED'],
    ['truncated DER after it', join(crl, other.subarray(0, 50)), 'TRUNCATED'],
    ['truncated DER before PEM', join(other.subarray(0, 50), crlPem(crl)), expect.any(String)],
    ['a bad member of a bundle', bundle(unparsable, crl), 'MALFORMED'],
    ['a truncated bundle', bundle(crl, other).subarray(0, -40), 'TRUNCATED'],
    ['a truncated JSON value', JSON.stringify([base64(other).slice(0, 80), base64(crl)]), 'TRUNCATED'],
  ])('hides no CRL: %s', (_, input, code) => {
    const { crls, faults } = readCrlsAndFaults(input);
    expect([hexOf(crls), faults[0]?.code]).toEqual([hexOf([crl]), code]);
    expect(() => readCrls(input)).toThrow(faults[0].message);
  });

  test('hides no CRL, wherever the DER before it is cut', () => {
    const long = ca.crl(Array.from({ length: 20 }, (_, index) => index + 1));
    for (let length = 1; length < long.length; length++) {
      const { crls, faults } = readCrlsAndFaults(join(long.subarray(0, length), crl));
      expect([length, hexOf(crls).includes(toHex(crl)), faults.length > 0]).toEqual([length, true, true]);
    }
  });

  test('is the error when there is no CRL, and a sound file has no faults', () => {
    expect(() => readCrlsAndFaults(crl.subarray(0, 50))).toThrow(failure('TRUNCATED'));
    expect(() => readCrlsAndFaults(ca.pem)).toThrow(failure('WRONG_KIND'));
    expect(readCrlsAndFaults(ca.pem + crlPem(crl, other)).faults).toEqual([]);
    expect(readCrlsAndFaults(crlPem(crl) + '-----BEGIN '.repeat(5000)).faults).toHaveLength(1000);
  });
});
