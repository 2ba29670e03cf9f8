// Writes a fixture: an RSA-2048 root and issuing CA, two CRLs, the queries and some leaves. No private key is kept.
import { createHash, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { Ext } from '../../../src/pki/certificates/extensions.js';
import { ReasonCode } from '../../../src/pki/crls/reason.js';
import { constructed, primitive, Tag } from '../../../src/pki/der/reader.js';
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
} from '../../../src/pki/der/writer.js';
import { toPem } from '../../../src/pki/files/pem.js';
import { nameFromText } from '../../../src/pki/names/name-text.js';
import { type Signer, signerFor } from '../../../src/pki/signatures/signer.js';
import { DAY, HOUR } from '../../../src/pki/time.js';
import type { Fixture, Leaves } from '../fixture.js';
import {
  ADDED_ENTRIES,
  addedQuery,
  batchesOfIndices,
  CA_NAME,
  LOOKUPS,
  queriesOf,
  reasonOf,
  revokedAtOf,
  serialBytes,
  serialWidth,
  type Workload,
} from '../workload.js';

const LEAVES = 1500;
const [FROM, UNTIL] = [time(Date.now() - HOUR), time(Date.now() + 30 * DAY)];
const KeyUsage = { digitalSignature: 1 << 0, keyCertSign: 1 << 5, cRLSign: 1 << 6 };
const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';

interface Subject {
  readonly name: Uint8Array;
  readonly spki: Buffer;
}
type Authority = Subject & { readonly signer: Signer };

export function generate(fixture: Fixture): void {
  const [root, ca] = [newAuthority('Bench Root'), newAuthority(CA_NAME)];
  const caExtensions = [
    extension(Ext.basicConstraints, sequence(flag(true)), true),
    extension(Ext.keyUsage, bitMask(KeyUsage.keyCertSign | KeyUsage.cRLSign), true),
  ];
  const caCertificate = certify(ca, root, 2n, caExtensions);
  writeFileSync(fixture.root, certify(root, root, 1n, caExtensions));
  writeFileSync(fixture.ca, caCertificate);
  writeFileSync(fixture.caPem, toPem('CERTIFICATE', caCertificate));
  writeFileSync(fixture.crl, crlOf(fixture, ca, 1));
  writeFileSync(fixture.nextCrl, crlOf({ ...fixture, entries: fixture.entries + ADDED_ENTRIES }, ca, 2));
  writeFileSync(fixture.queries, queryFileOf(fixture));
  writeFileSync(fixture.leaves, JSON.stringify(leavesOf(fixture, ca)));
  writeFileSync(fixture.stamp, '');
}

const nameOf = (commonName: string) => nameFromText(`CN=${commonName},O=Example`).der;
const spkiOf = (key: KeyObject) => key.export({ type: 'spki', format: 'der' });
const keyIdOf = ({ spki }: Subject) => createHash('sha1').update(spki).digest();
const authorityKeyId = (issuer: Subject) =>
  extension(Ext.authorityKeyIdentifier, sequence(element(primitive(0), keyIdOf(issuer))));

function newAuthority(commonName: string): Authority {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return { name: nameOf(commonName), spki: spkiOf(publicKey), signer: signerFor(privateKey) };
}

/** RFC 5280 §4.1. */
function certify(subject: Subject, issuer: Authority, serial: bigint, extensions: readonly Buffer[]): Buffer {
  const keyIds = [extension(Ext.subjectKeyIdentifier, octetString(keyIdOf(subject))), authorityKeyId(issuer)];
  return issuer.signer.sign(
    sequence(
      element(constructed(0), integer(2)),
      integer(serial),
      issuer.signer.algorithm,
      issuer.name,
      sequence(FROM, UNTIL),
      subject.name,
      subject.spki,
      element(constructed(3), sequence(...extensions, ...keyIds)),
    ),
  );
}

function leavesOf(workload: Workload, ca: Authority): Leaves {
  const leaf = (host: string, serial: bigint) => {
    const { publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    return certify({ name: nameOf(host), spki: spkiOf(publicKey) }, ca, serial, [
      extension(Ext.basicConstraints, sequence(), true),
      extension(Ext.keyUsage, bitMask(KeyUsage.digitalSignature), true),
      extension(Ext.extKeyUsage, sequence(oid(CLIENT_AUTH))),
      extension(Ext.subjectAltName, sequence(element(primitive(2), Buffer.from(host)))),
    ]).toString('base64');
  };
  return {
    queried: queriesOf(workload, LEAVES).map(({ serial }, at) => leaf(`host-${at}.example`, serial)),
    added: leaf('added.example', addedQuery(workload).serial),
  };
}

function queryFileOf(workload: Workload): Buffer {
  const file = Buffer.alloc(17 * LOOKUPS);
  for (const [at, { serial, listed }] of queriesOf(workload, LOOKUPS).entries()) {
    file.write(serial.toString(16).padStart(32, '0'), 17 * at, 'hex');
    file[17 * at + 16] = Number(listed);
  }
  return file;
}

/** RFC 5280 §5.1. `CertificateList.create` would take a minute over ten million entries. */
function crlOf(workload: Workload, ca: Authority, number: number): Buffer {
  const entries = Array.from(batchesOfIndices(workload.entries), (indices) => encodeEntries(workload, indices));
  const extensions = element(constructed(0), sequence(authorityKeyId(ca), extension(Ext.cRLNumber, integer(number))));
  return ca.signer.sign(
    sequence(integer(1), ca.signer.algorithm, ca.name, FROM, UNTIL, sequence(...entries), extensions),
  );
}

/** Fills in a template for each entry. */
function encodeEntries(workload: Workload, indices: readonly number[]): Buffer {
  const [serials, width] = [serialBytes(workload, indices), serialWidth(workload)];
  const blanks = [element(Tag.Integer, Buffer.alloc(width)), time(0)];
  const templateOf = (code: number) =>
    sequence(...blanks, code === 0 ? undefined : sequence(extension(Ext.reasonCode, integer(code, Tag.Enumerated))));
  const templates: Buffer[] = [];
  const bytes = Buffer.alloc(indices.length * templateOf(1).length);
  let end = 0;
  for (const [at, index] of indices.entries()) {
    const code = ReasonCode[reasonOf(index)];
    templates[code] ??= templateOf(code);
    bytes.set(templates[code], end);
    serials.copy(bytes, end + 4, at * width, (at + 1) * width);
    writeUtcTime(bytes, end + 4 + width + 2, new Date(revokedAtOf(index)));
    end += templates[code].length;
  }
  return bytes.subarray(0, end);
}

/** The digits of YYMMDDHHMMSSZ. */
function writeUtcTime(bytes: Buffer, start: number, date: Date): void {
  const day = [date.getUTCFullYear() % 100, date.getUTCMonth() + 1, date.getUTCDate()];
  let at = start;
  for (const field of [...day, date.getUTCHours(), date.getUTCMinutes(), date.getUTCSeconds()]) {
    bytes[at++] = 0x30 + Math.floor(field / 10);
    bytes[at++] = 0x30 + (field % 10);
  }
}
