// A PKI for tests. It writes whatever it is told to, valid or not, so each defect can have its own fixture.
import { createHash, generateKeyPairSync } from 'node:crypto';
import { Ext } from '../../src/pki/certificates/extensions.js';
import { maskOfReasons, ReasonCode } from '../../src/pki/crls/reason.js';
import { constructed, primitive, Tag } from '../../src/pki/der/reader.js';
import {
  bitMask,
  element,
  extension,
  flag,
  integer,
  octetString,
  oid,
  sequence,
  time,
} from '../../src/pki/der/writer.js';
import { toPem } from '../../src/pki/files/pem.js';
import { signerFor } from '../../src/pki/signatures/signer.js';
import { DAY, HOUR } from '../../src/pki/time.js';

const ATTRIBUTES = { CN: '2.5.4.3', O: '2.5.4.10', OU: '2.5.4.11', C: '2.5.4.6' };
const KEY_TYPES = {
  ec: ['ec', { namedCurve: 'P-256' }],
  p384: ['ec', { namedCurve: 'P-384' }],
  brainpool: ['ec', { namedCurve: 'brainpoolP256r1' }],
  explicit: ['ec', { namedCurve: 'P-256', paramEncoding: 'explicit' }],
  rsa: ['rsa', { modulusLength: 2048 }],
  rsa1024: ['rsa', { modulusLength: 1024 }],
  pss: ['rsa-pss', { modulusLength: 2048 }],
  ed25519: ['ed25519'],
  ed448: ['ed448'],
};

export const newKeys = (type = 'ec') => generateKeyPairSync(...KEY_TYPES[type]);

/** From a CN, from `{ O, CN }` in order, or already encoded. */
export function encodeName(name, stringTag = Tag.Utf8String) {
  if (name instanceof Uint8Array) return name;
  const attributes = Object.entries(typeof name === 'string' ? { CN: name } : name);
  return sequence(
    ...attributes.map(([type, text]) =>
      element(Tag.Set, sequence(oid(ATTRIBUTES[type] ?? type), element(stringTag, Buffer.from(text)))),
    ),
  );
}

export const uriName = (uri) => element(primitive(6), Buffer.from(uri));
export const dnsName = (host) => element(primitive(2), Buffer.from(host));
export const dirName = (name) => element(constructed(4), encodeName(name));

const pointName = (urls) => urls && element(constructed(0), element(constructed(0), ...[urls].flat().map(uriName)));
const reasonFlags = (reasons, tag) => reasons && bitMask(maskOfReasons(reasons), tag);

/** Each point is a URL, or `{ urls, reasons, crlIssuer }`. */
function encodePoints(points) {
  return sequence(
    ...points
      .map((point) => (typeof point === 'string' ? { urls: point } : point))
      .map(({ urls, reasons, crlIssuer }) =>
        sequence(
          pointName(urls),
          reasonFlags(reasons, primitive(1)),
          crlIssuer && element(constructed(2), dirName(crlIssuer)),
        ),
      ),
  );
}

function encodeScope({ urls, only, reasons, indirect }) {
  return sequence(
    pointName(urls),
    flag(only === 'user', primitive(1)),
    flag(only === 'ca', primitive(2)),
    reasonFlags(reasons, primitive(3)),
    flag(indirect, primitive(4)),
    flag(only === 'attribute', primitive(5)),
  );
}

export const REVOKED_AT = new Date('2024-03-04T05:06:07Z');

/** A serial, or `{ serial, reason, revokedAt, issuer, extensions }`. Bytes, as the entry or its serial, go in unchanged. */
function encodeEntry(entry) {
  if (entry instanceof Uint8Array) return entry;
  const {
    serial,
    reason,
    revokedAt = REVOKED_AT,
    issuer,
    extensions = [],
  } = typeof entry === 'object' ? entry : { serial: entry };
  const all = [
    reason !== undefined && extension(Ext.reasonCode, integer(ReasonCode[reason] ?? reason, Tag.Enumerated)),
    issuer && extension(Ext.certificateIssuer, sequence(dirName(issuer)), true),
    ...extensions,
  ].filter(Boolean);
  const number = serial instanceof Uint8Array ? element(Tag.Integer, serial) : integer(serial);
  return sequence(number, time(revokedAt), all.length > 0 ? sequence(...all) : undefined);
}

const present = (parts) => parts.filter(Boolean);

/** A key with its certificate, able to issue certificates and CRLs. */
export class Identity {
  #lastSerial = 0x1000n;
  #lastCrlNumber = 0n;

  constructor(name, issuer, options) {
    const { ca = false, keyType, keys = newKeys(keyType), points, altNames, purposes, extensions = [] } = options;
    const { notBefore = Date.now() - 30 * DAY, notAfter = Date.now() + 365 * DAY } = options;
    const { keyUsage = ca ? 0b110_0001 : 0b1, pathLength } = options;
    const signing = issuer ?? this;
    const spki = keys.publicKey.export({ type: 'spki', format: 'der' });
    this.keys = keys;
    this.name = encodeName(name);
    this.keyId = createHash('sha1').update(spki).digest();
    this.serial = BigInt(options.serial ?? ++signing.#lastSerial);
    const signer = signerFor(signing.keys.privateKey, options.hash);
    const allExtensions = present([
      extension(
        Ext.basicConstraints,
        sequence(flag(ca), pathLength === undefined ? undefined : integer(pathLength)),
        true,
      ),
      keyUsage && extension(Ext.keyUsage, bitMask(keyUsage), true),
      extension(Ext.subjectKeyIdentifier, octetString(this.keyId)),
      signing.#authorityKeyId(),
      points && extension(Ext.cRLDistributionPoints, encodePoints(points)),
      options.freshest && extension(Ext.freshestCRL, encodePoints(options.freshest)),
      altNames && extension(Ext.subjectAltName, sequence(...altNames)),
      purposes && extension(Ext.extKeyUsage, sequence(...purposes.map(oid))),
      ...extensions,
    ]);
    this.der = signer.sign(
      sequence(
        element(constructed(0), integer(2)),
        integer(this.serial),
        signer.algorithm,
        signing.name,
        sequence(time(notBefore), time(notAfter)),
        this.name,
        spki,
        element(constructed(3), sequence(...allExtensions)),
      ),
    );
    this.pem = toPem('CERTIFICATE', this.der);
    this.keyPem = keys.privateKey.export({ type: 'pkcs8', format: 'pem' });
  }

  issue(name = 'leaf', options = {}) {
    return new Identity(name, this, options);
  }

  issueCa(name, options = {}) {
    return this.issue(name, { ca: true, ...options });
  }

  /** A TLS server certificate for loopback. */
  issueServer(options = {}) {
    const altNames = [dnsName('localhost'), element(primitive(7), Buffer.of(127, 0, 0, 1))];
    return this.issue('localhost', { altNames, ...options });
  }

  /** DER. Numbers count up by themselves; `null` leaves out `number` or `nextUpdate`. `base` makes a delta. */
  crl(entries = [], options = {}) {
    const { number = ++this.#lastCrlNumber, base, scope, freshest, version = 2, issuer = this.name } = options;
    const { thisUpdate = Date.now() - HOUR, nextUpdate = Date.now() + DAY, extensions = [] } = options;
    const signer = options.signer ?? signerFor(this.keys.privateKey, options.hash);
    const allExtensions = present([
      this.#authorityKeyId(),
      number !== null && extension(Ext.cRLNumber, integer(number)),
      base !== undefined && extension(Ext.deltaCRLIndicator, integer(base), true),
      scope && extension(Ext.issuingDistributionPoint, encodeScope(scope), true),
      freshest && extension(Ext.freshestCRL, encodePoints(freshest)),
      ...extensions,
    ]);
    return signer.sign(
      sequence(
        version === 2 ? integer(1) : undefined,
        signer.algorithm,
        encodeName(issuer),
        time(thisUpdate),
        nextUpdate === null ? undefined : time(nextUpdate),
        entries.length > 0 ? sequence(Buffer.concat(entries.map(encodeEntry))) : undefined,
        version === 2 ? element(constructed(0), sequence(...allExtensions)) : undefined,
      ),
    );
  }

  #authorityKeyId() {
    return extension(Ext.authorityKeyIdentifier, sequence(element(primitive(0), this.keyId)));
  }
}

/** A self-signed CA. */
export const newCa = (name = 'Test CA', options = {}) => new Identity(name, undefined, { ca: true, ...options });

export const crlPem = (...crls) => crls.map((der) => toPem('X509 CRL', der)).join('');

/** The same bytes with a broken signature. */
export function forge(der) {
  const copy = Buffer.from(der);
  copy[copy.length - 3] ^= 1;
  return copy;
}
