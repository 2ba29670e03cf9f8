import type { Catalog } from '../gen/crld/v1/version.js';
import { type Certificate, keyIdOf, parseCertificate, publicKeyOf } from '../pki/certificates/certificate.js';
import { isSignedBy } from '../pki/signatures/signature.js';
import { refuseBrokenHash } from '../revocation/authenticate.js';
import { groupBy } from '../revocation/stored-crls.js';

/** One key of a configured CA. */
export interface Issuer {
  readonly ca: string;
  readonly keyId: string;
  /** Several when the key was certified more than once. */
  readonly certificates: readonly Certificate[];
}

/** The configured CAs, by name and by subject. */
export class Directory {
  readonly names: ReadonlySet<string>;
  readonly certificates: Certificate[] = [];
  private readonly bySubject = new Map<string, Issuer[]>();
  private readonly byName = new Map<string, Issuer[]>();
  private readonly verified = new WeakMap<Certificate, Issuer[]>();

  constructor(readonly catalog: Catalog) {
    this.names = new Set(catalog.cas.map(({ name }) => name));
    for (const { name, certificates: encoded } of catalog.cas) {
      for (const certificates of groupBy(encoded.map(parseCertificate), keyIdOf)) {
        const [first] = certificates;
        if (!first) continue;
        this.certificates.push(...certificates);
        const issuer = { ca: name, keyId: keyIdOf(first), certificates };
        this.byName.set(name, [...this.keysOf(name), issuer]);
        this.bySubject.set(first.subject.key, [...(this.bySubject.get(first.subject.key) ?? []), issuer]);
      }
    }
  }

  keysOf(ca: string): Issuer[] {
    return this.byName.get(ca) ?? [];
  }

  /** The issuers that have the name of the certificate's issuer. */
  candidatesFor(certificate: Certificate): readonly Issuer[] {
    return this.bySubject.get(certificate.issuer.key) ?? [];
  }

  /** The issuers whose key signed the certificate. It is worked out once for each parsed certificate. */
  issuersOf(certificate: Certificate): readonly Issuer[] {
    let issuers = this.verified.get(certificate);
    if (!issuers) {
      issuers = this.candidatesFor(certificate).filter(
        ({ certificates: [ca] }) => ca && isSignedBy(certificate, publicKeyOf(ca)),
      );
      if (issuers.length > 0) refuseBrokenHash(certificate);
      this.verified.set(certificate, issuers);
    }
    return issuers;
  }
}
