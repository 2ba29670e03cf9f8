// The CA: what it has really revoked, and the CRLs in which it says so.
import { createPrivateKey, createPublicKey } from 'node:crypto';
import { Ext } from '../../src/pki/certificates/extensions.js';
import { Tag } from '../../src/pki/der/reader.js';
import { element, extension, integer, sequence } from '../../src/pki/der/writer.js';
import { DAY, HOUR, SECOND } from '../../src/pki/time.js';
import { type Identity, newCa, uriName } from '../support/pki.js';
import { START, type Time } from './time.js';

export const CA_NAME = 'Simulated CA';
export const CA_HOST = 'http://ca.test/';

const VALIDITY = { notBefore: START - 365 * DAY, notAfter: START + 3000 * DAY };
const ED25519_PKCS8_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex');

export interface Habits {
  /** Each CRL has an issuing distribution point, and covers only the certificates that name it. */
  readonly partitioned: boolean;
  readonly certificatesNameUrl: boolean;
  deltasNamedBy: 'base' | 'certificate' | undefined;
  baseLifetime: number;
  deltaLifetime: number;
}

export interface Key {
  readonly name: string;
  readonly identity: Identity;
}

/** A distribution point: one file for the complete CRL, and one for its delta. */
export interface Point {
  readonly file: string;
  readonly deltaFile: string;
  signer: Key;
  lastNumber: number;
}

export interface Revocation {
  readonly at: number;
  readonly isHold: boolean;
  readonly oddity?: 'a bare byte for a reason' | 'a +0200 date';
}

export interface Certificate {
  readonly serial: bigint;
  readonly der: Uint8Array;
  readonly key: Key;
  readonly point: Point;
  readonly namesUrl: boolean;
  readonly namesDelta: boolean;
  revocation?: Revocation;
  /** It is still revoked, but a clone or a new key leaves it off the CRLs. */
  overlooked?: boolean;
}

export interface Crl {
  readonly name: string;
  readonly der: Uint8Array;
  readonly key: Key;
  readonly point: Point;
  readonly number: number;
  readonly thisUpdate: number;
  readonly nextUpdate: number;
  /** Present on a delta. */
  readonly base: Crl | undefined;
  readonly namesDelta: boolean;
  /** Its own entries, without those that only say removeFromCRL. */
  readonly listed: ReadonlyMap<Certificate, Revocation>;
  /** What it declares revoked: for a delta, together with its base. */
  readonly revoked: ReadonlyMap<Certificate, Revocation>;
}

export class Authority {
  readonly keys: Key[] = [];
  readonly points: Point[] = [];
  readonly certificates: Certificate[] = [];
  /** By file, oldest first. */
  readonly published = new Map<string, Crl[]>();
  hasRenumbered = false;

  constructor(
    readonly habits: Habits,
    private readonly time: Time,
  ) {}

  newKey(): Key {
    const number = this.keys.length + 1;
    const key = { name: `key ${number}`, identity: newCa(CA_NAME, { keys: fixedKeys(number), ...VALIDITY }) };
    this.keys.push(key);
    return key;
  }

  openPoint(signer: Key): Point {
    const letter = String.fromCharCode(97 + this.points.length);
    const point = { file: `${letter}.crl`, deltaFile: `${letter}-delta.crl`, signer, lastNumber: 39 };
    this.points.push(point);
    this.moveToKey(point, signer);
    return point;
  }

  /** From now on `signer` issues the point's certificates and signs its CRLs. */
  moveToKey(point: Point, signer: Key): void {
    point.signer = signer;
    for (let count = 0; count < 3; count++) this.issueCertificate(point);
    this.issueBaseAndDelta(point);
  }

  issueBaseAndDelta(point: Point): Crl[] {
    return [this.issueCrl(point), ...(this.habits.deltasNamedBy ? [this.issueDelta(point)] : [])];
  }

  issueDelta(point: Point): Crl {
    return this.issueCrl(point, this.published.get(point.file)?.at(-1));
  }

  /** A complete CRL, or a delta on `base`. */
  issueCrl(point: Point, base?: Crl): Crl {
    const { habits, time } = this;
    time.now += SECOND;
    const revoked = new Map<Certificate, Revocation>();
    for (const certificate of this.certificates) {
      const { revocation, overlooked } = certificate;
      if (certificate.point === point && revocation && !overlooked) revoked.set(certificate, revocation);
    }
    const listed = new Map([...revoked].filter(([certificate, entry]) => base?.revoked.get(certificate) !== entry));
    const removed = [...(base?.revoked.keys() ?? [])].filter((certificate) => !revoked.has(certificate));
    const entries = [
      ...[...listed].map(([{ serial }, revocation]) => entryOf(serial, revocation)),
      ...removed.map(({ serial }) => ({ serial, reason: 'removeFromCRL', revokedAt: time.now })),
    ];
    const namesDelta = !base && habits.deltasNamedBy === 'base';
    const header = {
      number: ++point.lastNumber,
      thisUpdate: time.now,
      nextUpdate: time.now + (base ? habits.deltaLifetime : habits.baseLifetime),
    };
    const der = point.signer.identity.crl(entries, {
      ...header,
      base: base?.number,
      scope: habits.partitioned ? { urls: CA_HOST + point.file } : undefined,
      freshest: namesDelta ? [CA_HOST + point.deltaFile] : undefined,
    });
    const file = base ? point.deltaFile : point.file;
    const name = `${file} #${header.number}${base ? ` on #${base.number}` : ''} by ${point.signer.name}`;
    const crl = { ...header, name, der, key: point.signer, point, base, namesDelta, listed, revoked };
    this.published.set(file, [...(this.published.get(file) ?? []), crl]);
    return crl;
  }

  /** True if a key that no longer signs for a point left a hold on its last CRL, which it can never release. */
  get hasStrandedHold(): boolean {
    return [...this.published.values()]
      .flat()
      .some(({ key, point, listed }) => key !== point.signer && [...listed.keys()].some((held) => !held.revocation));
  }

  private issueCertificate(point: Point): void {
    const serial = BigInt(this.certificates.length + 1);
    const namesUrl = this.habits.certificatesNameUrl;
    const namesDelta = this.habits.deltasNamedBy === 'certificate';
    const deltaPoint = sequence(element(0xa0, element(0xa0, uriName(CA_HOST + point.deltaFile))));
    const { der } = point.signer.identity.issue(`leaf ${serial}`, {
      ...VALIDITY,
      serial,
      keys: LEAF_KEYS,
      points: namesUrl ? [CA_HOST + point.file] : undefined,
      extensions: namesDelta ? [extension(Ext.freshestCRL, sequence(deltaPoint))] : [],
    });
    this.certificates.push({ serial, der, key: point.signer, point, namesUrl, namesDelta });
  }
}

/** Ed25519 signs without randomness, so a seed gives the same bytes in every run. */
function fixedKeys(number: number) {
  const key = Buffer.concat([ED25519_PKCS8_PREFIX, Buffer.alloc(32, number)]);
  const privateKey = createPrivateKey({ key, format: 'der', type: 'pkcs8' });
  return { privateKey, publicKey: createPublicKey(privateKey) };
}

const LEAF_KEYS = fixedKeys(0);

function entryOf(serial: bigint, { at, isHold, oddity }: Revocation) {
  if (oddity === 'a bare byte for a reason')
    return { serial, revokedAt: at, extensions: [extension(Ext.reasonCode, Buffer.of(1))] };
  if (oddity === 'a +0200 date') {
    const digits = new Date(at + 2 * HOUR).toISOString().slice(2, 19).replace(/\D/g, '');
    return sequence(integer(serial), element(Tag.UtcTime, Buffer.from(`${digits}+0200`)));
  }
  return { serial, revokedAt: at, reason: isHold ? 'certificateHold' : 'keyCompromise' };
}
