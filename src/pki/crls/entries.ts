import { CrldError } from '../../errors/crld-error.js';
import { Ext } from '../certificates/extensions.js';
import { MAX_SERIAL_OCTETS, serialFromBytes } from '../certificates/serial.js';
import { DerReader, readDer, Tag } from '../der/reader.js';
import { type GeneralName, readGeneralNames } from '../names/general-name.js';
import { decodeLooseTime, decodeTime } from '../time.js';
import type { Crl } from './crl.js';
import { ReasonCode, type RevocationReason, reasonName } from './reason.js';

export interface CrlEntry {
  readonly serial: bigint;
  readonly revokedAt: Date;
  readonly reason: RevocationReason;
}

/** The last arcs of the entry extensions of RFC 5280 §5.3, all of which are under 2.5.29. */
const lastArc = (oid: string) => Number(oid.split('.').pop());
const REASON_CODE = lastArc(Ext.reasonCode);
const CERTIFICATE_ISSUER = lastArc(Ext.certificateIssuer);
const INVALIDITY_DATE = lastArc(Ext.invalidityDate);
const HOLD_INSTRUCTION = lastArc(Ext.holdInstructionCode);

/** What can be wrong with an entry that still revokes. */
export type Oddity = 'date' | 'reason code' | 'extension' | 'removeFromCRL';

/**
 * Walks a CRL's entries in file order. Its fields describe the current one, so ten million cost no objects.
 * It never throws: refusing a CRL for one odd entry would hide every revocation on it.
 */
export class EntryCursor {
  readonly bytes: Uint8Array;
  /** The serial's content octets, without redundant padding, are `bytes` from `serialStart` up to `serialEnd`. */
  serialStart = 0;
  serialEnd = 0;
  /** Milliseconds since the epoch. For a date that cannot be read, it is the CRL's own. */
  revokedAt = 0;
  reasonCode: number = ReasonCode.unspecified;
  /** RFC 5280 §6.3.3 (k): the entry says that the certificate is no longer revoked. Only a delta may (§5.3.1). */
  isRemoval = false;
  /**
   * RFC 5280 §5.3.3: once named, an issuer applies to the entries that follow. Absent means the CRL's issuer, and
   * empty that the name could not be read.
   */
  certificateIssuer: readonly GeneralName[] | undefined = undefined;
  /** The object identifier of a critical extension on this entry that is not understood. */
  unknownCritical: string | undefined = undefined;

  /** Of all the entries so far. */
  readonly oddities = new Set<Oddity>();
  /** Why an entry was passed over: not even its serial could be read. */
  unreadable: CrldError | undefined = undefined;

  private readonly reader: DerReader;

  constructor(private readonly crl: Crl) {
    this.bytes = crl.der;
    this.reader = new DerReader(crl.der, 'CRL entry', true);
    this.reader.offset = crl.entriesStart;
  }

  /** Moves to the next entry; false after the last. */
  next(): boolean {
    const { reader } = this;
    const listEnd = this.crl.entriesEnd;
    while (reader.offset < listEnd) {
      reader.end = listEnd;
      try {
        reader.end = reader.open(Tag.Sequence);
        this.readSerial();
      } catch (error) {
        if (!(error instanceof CrldError)) throw error;
        this.unreadable ??= error;
        reader.offset = reader.end;
        continue;
      }
      this.readDetails(reader.end);
      return true;
    }
    return false;
  }

  /** @param serial minimal content octets, as `serialToBytes` gives them */
  hasSerial(serial: Uint8Array): boolean {
    if (serial.length !== this.serialEnd - this.serialStart) return false;
    for (let at = serial.length - 1; at >= 0; at--) if (serial[at] !== this.bytes[this.serialStart + at]) return false;
    return true;
  }

  toEntry(): CrlEntry {
    return {
      serial: serialFromBytes(this.bytes.subarray(this.serialStart, this.serialEnd)),
      revokedAt: new Date(this.revokedAt),
      reason: reasonName(this.reasonCode),
    };
  }

  private readSerial(): void {
    const { reader, bytes } = this;
    const end = reader.open(Tag.Integer);
    let start = reader.offset;
    if (end === start || end - start > MAX_SERIAL_OCTETS) {
      reader.fail(`a serial of ${end - start} octets, where 1 to ${MAX_SERIAL_OCTETS} are allowed,`);
    }
    // X.690 §8.3.2 forbids padding, but refusing the CRL for it would hide every revocation on it.
    while (end - start > 1 && bytes[start] === ((bytes[start + 1] ?? 0) < 0x80 ? 0x00 : 0xff)) start++;
    this.serialStart = start;
    this.serialEnd = end;
    reader.offset = end;
  }

  private readDetails(entryEnd: number): void {
    const { reader } = this;
    this.revokedAt = this.crl.thisUpdate;
    this.reasonCode = ReasonCode.unspecified;
    this.isRemoval = false;
    this.unknownCritical = undefined;
    try {
      this.readDate();
      if (reader.offset < entryEnd) {
        if (reader.open(Tag.Sequence) !== entryEnd) reader.fail('unexpected trailing data');
        for (let seen = 0; reader.offset < entryEnd; reader.end = entryEnd) seen = this.readExtension(seen);
      }
    } catch (error) {
      if (!(error instanceof CrldError)) throw error;
      this.oddities.add('extension');
      this.isRemoval = false;
      // What was left unread may have named another issuer.
      if (this.crl.scope.indirect) this.certificateIssuer = [];
      reader.offset = entryEnd;
    }
  }

  private readDate(): void {
    const { reader, bytes } = this;
    const tag = reader.peek();
    if (tag !== Tag.UtcTime && tag !== Tag.GeneralizedTime) {
      this.oddities.add('date');
      if (tag !== Tag.Sequence && !reader.done) reader.skip();
      return;
    }
    const yearDigits = tag === Tag.UtcTime ? 2 : 4;
    const end = reader.open(tag);
    let time = decodeTime(bytes, reader.offset, end, yearDigits);
    if (Number.isNaN(time)) {
      this.oddities.add('date');
      time = decodeLooseTime(bytes.subarray(reader.offset, end), yearDigits);
    }
    if (!Number.isNaN(time)) this.revokedAt = time;
    reader.offset = end;
  }

  /** @param seen a bit for each extension already read from this entry; the return value adds this one's */
  private readExtension(seen: number): number {
    const { reader, bytes } = this;
    const end = reader.open(Tag.Sequence);
    reader.end = end;
    const oidStart = reader.offset;
    const oidEnd = reader.open(Tag.Oid);
    const isStandard = oidEnd - reader.offset === 3 && bytes[oidEnd - 3] === 0x55 && bytes[oidEnd - 2] === 0x1d;
    const arc = isStandard ? bytes[oidEnd - 1] : undefined;
    reader.offset = oidEnd;
    const critical = reader.flag();
    if (reader.open(Tag.OctetString) !== end) reader.fail('unexpected trailing data');

    const isRead = arc === REASON_CODE || arc === CERTIFICATE_ISSUER;
    if (isRead && seen & (1 << arc)) reader.fail('a repeated extension');
    if (arc === REASON_CODE) this.readReason(reader.offset, end);
    else if (arc === CERTIFICATE_ISSUER) {
      this.certificateIssuer = readDer(bytes.subarray(reader.offset, end), 'certificate issuer', readGeneralNames);
    } else if (critical && arc !== INVALIDITY_DATE && arc !== HOLD_INSTRUCTION) {
      reader.offset = oidStart;
      this.unknownCritical = reader.oid();
    }
    reader.offset = end;
    return isRead ? seen | (1 << arc) : seen;
  }

  /** NSS's crlutil can write the bare code, with no tag or length, so an odd value is read from its last byte. */
  private readReason(start: number, end: number): void {
    const { bytes } = this;
    const isWellFormed = end - start === 3 && bytes[start] === Tag.Enumerated && bytes[start + 1] === 1;
    const code = end - start === 1 || end - start === 3 ? (bytes[end - 1] ?? 0) : ReasonCode.unspecified;
    const isDefined = code <= ReasonCode.aACompromise && code !== 7;
    this.reasonCode = isDefined ? code : ReasonCode.unspecified;
    if (!isWellFormed) this.oddities.add('reason code');
    if (code !== ReasonCode.removeFromCRL) return;
    this.isRemoval = isWellFormed && this.crl.baseNumber !== undefined;
    if (!this.isRemoval) this.oddities.add('removeFromCRL');
  }
}
