import 'reflect-metadata';
import { KeyObject, webcrypto } from 'node:crypto';
import * as x509 from '@peculiar/x509';
import { DAY } from '../../src/pki/time.js';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };

/** One key of a CA. */
export interface Authority {
  readonly name: string;
  readonly pem: string;
  readonly key: KeyObject;
  /** A certificate that names `url` as its distribution point. */
  issue(serial: number, url: string): Promise<string>;
}

export async function newAuthority(name: string): Promise<Authority> {
  const newKeys = () => webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
  const keys = await newKeys();
  const common = {
    notBefore: new Date(Date.now() - DAY),
    notAfter: new Date(Date.now() + 365 * DAY),
    signingAlgorithm: ALGORITHM,
  };
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    ...common,
    name: `CN=${name}`,
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(true, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  const issue = async (serial: number, url: string) => {
    const leaf = await x509.X509CertificateGenerator.create({
      ...common,
      serialNumber: serial.toString(16).padStart(2, '0'),
      subject: `CN=leaf ${serial}`,
      issuer: certificate.subject,
      publicKey: (await newKeys()).publicKey,
      signingKey: keys.privateKey,
      extensions: [
        await x509.AuthorityKeyIdentifierExtension.create(keys.publicKey),
        new x509.CRLDistributionPointsExtension([url]),
      ],
    });
    return `${leaf.toString('pem')}\n`;
  };
  return { name, pem: `${certificate.toString('pem')}\n`, key: KeyObject.from(keys.privateKey), issue };
}
