import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { backoffDelay } from '../../src/fetch/backoff.js';
import { hostOf, redactLocation, redactUrl, resolveLocation } from '../../src/fetch/url.js';
import { isFetchable } from '../../src/pki/names/uri.js';

describe('redactUrl', () => {
  test.each([
    ['https://user:hunter2@a.test/x', 'https://a.test/x'],
    ['https://user:hun@ter2@a.test/x@y', 'https://a.test/x@y'],
    ['https://user:hun/ter#2@a.test/x', 'https://a.test/x'],
    ['https:///user:hunter2@a.test/x', 'https:///a.test/x'],
    ['ldap://cn=a b,dc=c:hunter2@a.test/cn=x', 'ldap://a.test/cn=x'],
    [
      'http://a.test/?partition=3&access_token=t&X-Amz-Signature=s',
      'http://a.test/?partition=3&access_token=***&X-Amz-Signature=***',
    ],
    ['http://a.test/?%74oken=t#end', 'http://a.test/?%74oken=***#***'],
    ['http://a.test/?token=a?b&n=1', 'http://a.test/?token=***&n=***'],
    ['http://a.test/?hmac=s&cmd=crl', 'http://a.test/?hmac=***&cmd=crl'],
    ['http://a.test/?hunter2', 'http://a.test/?***'],
    ['http://a.test/?aHVudGVyMg==', 'http://a.test/?***'],
    ['http://a.test/?cmd=crl?sig=s', 'http://a.test/?cmd=crl?***'],
    ['http://a.test/?cmd=crl;sig=s', 'http://a.test/?cmd=crl;***'],
    ['http://a.test/x;jsessionid=s', 'http://a.test/x;jsessionid=***'],
    ['ht\ttp://u:hunter2@a.test/?h=s', 'http://a.test/?h=***'],
    ['http://a.test:port/?h=hun@ter2', 'http://***'],
    ['ldap://a.test/cn=#1?crl?base?(cn=x)?x-bindpw=s', 'ldap://a.test/cn=#1?crl?base?(cn=x)?***'],
    ['ldap://a.test/cn=x?crl?x-bindpw=s', 'ldap://a.test/cn=x?crl?***'],
    ['file:///etc/a.test/ca.crl%3Fsig=s', 'file:///etc/a.test/ca.crl%3Fsig=***'],
  ])('masks %s', (url, shown) => expect([redactUrl(url), redactUrl(shown)]).toEqual([shown, shown]));

  test('masking again changes nothing', () => {
    const pieces = ['', 'a', 'cmd=', '=', '?', '&', '#', ';', '@', '/', ':'];
    const longer = (texts) => texts.flatMap((text) => pieces.map((piece) => text + piece));
    const urls = longer(longer(longer(longer(['http://', 'http://h/?', 'ldap://h/', 'file:///']))));
    expect(urls.filter((url) => redactUrl(redactUrl(url)) !== redactUrl(url))).toEqual([]);
  });

  test.each([
    ['ca.pem?sig=s', 'ca.pem?sig=***'],
    ['//me:hunter2@a.test/ca.pem', '//a.test/ca.pem'],
    ['certs/me@host #1.pem', 'certs/me@host #1.pem'],
  ])("masks a config's location %s", (location, shown) => expect(redactLocation(location)).toBe(shown));

  test.each([
    'HTTP://A.test:80/a b+.crl?cmd=crl&issuer=CN=Key CA&partition=3',
    'http://a.test/search.cgi?sKIDHash=X4/tz%2B=&delta=',
    'http://a.test/getCRL?op=getCRL&crlIssuingPoint=MasterCRL',
    'http://a.test/certcrl.crl?Type=base&Renewal=1&Enc=bin',
    'http://a.test/1.0/crl?pem',
    'ldap:///CN=ca@example.com,CN=Public Key Services?certificateRevocationList?base?objectClass=cRLDistributionPoint',
    'file:///me@host/ca.crl',
    'crls/me@host?key=1.crl',
  ])('leaves %s', (url) => expect(redactUrl(url)).toBe(url));
});

describe('resolveLocation', () => {
  const local = 'file:///etc/my%20crld/crld.yaml';
  const remote = 'https://config.test/pki/crld.yaml';

  test.each([
    ['a b#1 100%.crl', '/etc/my crld/a b#1 100%.crl'],
    ['a%20b?.crl', '/etc/my crld/a%20b?.crl'],
    ['../ca:2.crl', '/etc/ca:2.crl'],
    ['ca:2.crl', '/etc/my crld/ca:2.crl'],
    ['/var/ca.crl', '/var/ca.crl'],
    ['file:ca.crl', '/etc/my crld/ca.crl'],
    ['file:///var/a%20b #1 100%.crl', '/var/a b #1 100%.crl'],
  ])('finds the file %s', (location, path) => expect(fileURLToPath(resolveLocation(location, local))).toBe(path));

  test.each([
    ['certs/ca #1.pem', 'https://config.test/pki/certs/ca%20%231.pem'],
    ['/etc/passwd', 'https://config.test/etc/passwd'],
    ['http://a.test/CA+.crl?partition=3', 'http://a.test/CA+.crl?partition=3'],
    ['ldap://a.test/cn=A B', 'ldap://a.test/cn=A B'],
    ['ldap:///cn=A B', 'ldap:///cn=A B'],
  ])('resolves %s against a URL', (location, url) => expect(resolveLocation(location, remote)).toBe(url));

  test.each(['file:///etc/passwd', 'FILE:x', ' file:///x', '\u0001file:///x', 'fi\tle:///x'])(
    'never lets a remote config name %j',
    (location) => {
      let outcome;
      try {
        outcome = new URL(resolveLocation(location, remote)).origin;
      } catch (error) {
        outcome = error.code;
      }
      expect(outcome).toBe(/^ ?file:/i.test(location) ? 'URL_NOT_ALLOWED' : 'https://config.test');
    },
  );

  test.each([
    ['ftp://u:hunter2@a.test/x', /^ftp:\/\/a.test\/x has the unsupported scheme ftp/],
    ['http://u:hunter2@a.test:port/', /^http:\/\/a.test:port\/ is not a valid URL/],
  ])('refuses %s', (location, message) => {
    const failure = { code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) };
    expect(() => resolveLocation(location, local)).toThrow(expect.objectContaining(failure));
  });
});

test.each([
  ['https://u:p@A.Test:8443/x', 'a.test', true],
  ['LDAPS://DC.Test/cn=A B', 'dc.test', true],
  ['http://[::1]:80/', '::1', true],
  ['ftp://a.test/', 'a.test', false],
  ['ldap:///cn=x', undefined, false],
  ['file://server/x', undefined, false],
  ['ca.crl', undefined, false],
])('%s has the host %s', (url, host, fetchable) => expect([hostOf(url), isFetchable(url)]).toEqual([host, fetchable]));

test('back-off doubles up to its limit, with jitter in the upper half', () => {
  const delays = (random) => [1, 2, 3, 5000].map((n) => backoffDelay(n, { first: 100, longest: 300 }, () => random));
  expect(delays(0)).toEqual([50, 100, 150, 150]);
  expect(delays(1)).toEqual([100, 200, 300, 300]);
});
