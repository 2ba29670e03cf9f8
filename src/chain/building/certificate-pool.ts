import { asBuffer, sameBytes } from '../../pki/bytes.js';
import type { Certificate } from '../../pki/certificates/certificate.js';
import type { Name } from '../../pki/names/name.js';
import { remember } from '../memo.js';

/** The untrusted certificates that a validation can draw on, without duplicates. */
export class CertificatePool {
  readonly #byEncoding = new Map<string, Certificate>();
  readonly #bySubject = new Map<string, Certificate[]>();
  readonly #byIssuer = new Map<string, Certificate[]>();

  constructor(certificates: Iterable<Certificate> = []) {
    for (const certificate of certificates) this.add(certificate);
  }

  /** Returns false if the certificate was already in the pool. */
  add(certificate: Certificate): boolean {
    const encoding = asBuffer(certificate.der).toString('latin1');
    if (this.#byEncoding.has(encoding)) return false;
    this.#byEncoding.set(encoding, certificate);
    remember(this.#bySubject, certificate.subject.key, () => []).push(certificate);
    remember(this.#byIssuer, certificate.issuer.key, () => []).push(certificate);
    return true;
  }

  bySubject(subject: Name): readonly Certificate[] {
    return this.#bySubject.get(subject.key) ?? [];
  }

  byIssuer(issuer: Name): readonly Certificate[] {
    return this.#byIssuer.get(issuer.key) ?? [];
  }

  byIssuerAndSerial(issuer: Name, serial: bigint): Certificate[] {
    return this.byIssuer(issuer).filter((certificate) => certificate.serial === serial);
  }

  /** By subject key identifier. */
  byKeyId(keyId: Uint8Array): Certificate[] {
    return [...this.#byEncoding.values()].filter(({ subjectKeyId }) => subjectKeyId && sameBytes(subjectKeyId, keyId));
  }
}
