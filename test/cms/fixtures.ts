// Signed messages and time stamps, valid or not, so that each defect can have its own fixture.
import { createHash, sign } from 'node:crypto';
import { expect } from 'vitest';
import { parseCertificate } from '../../src/pki/certificates/certificate.js';
import { constructed, primitive, Tag } from '../../src/pki/der/reader.js';
import { element, integer, octetString, oid, sequence } from '../../src/pki/der/writer.js';
import { HASH_OIDS } from '../../src/pki/signatures/algorithm.js';
import { signerFor } from '../../src/pki/signatures/signer.js';
import { generalizedTime } from '../support/ocsp-responder.js';
import { TSA_POLICY } from '../support/tsa.js';

export const Oid = {
  data: '1.2.840.113549.1.7.1',
  signedData: '1.2.840.113549.1.7.2',
  tstInfo: '1.2.840.113549.1.9.16.1.4',
  contentType: '1.2.840.113549.1.9.3',
  messageDigest: '1.2.840.113549.1.9.4',
  signingTime: '1.2.840.113549.1.9.5',
  algorithmProtection: '1.2.840.113549.1.9.52',
  signingCertificate: '1.2.840.113549.1.9.16.2.12',
  signingCertificateV2: '1.2.840.113549.1.9.16.2.47',
  timeStampToken: '1.2.840.113549.1.9.16.2.14',
};
export const CONTENT = Buffer.from('Pay the bearer 10.');

export const hashOf = (data, hash = 'sha256') => createHash(hash).update(data).digest();
export const hashAlgorithm = (hash) => sequence(oid(HASH_OIDS[hash]));
export const attribute = (type, ...values) => sequence(oid(type), element(Tag.Set, ...values));
export const failure = (code, message = /./) => ({ valid: false, code, message: expect.stringMatching(message) });

/** A signing-certificate attribute: version 1 for SHA-1, and otherwise version 2. */
export function signingCertificate({ der }, hash = 'sha256') {
  const algorithm = hash === 'sha1' || hash === 'sha256' ? undefined : hashAlgorithm(hash);
  const value = sequence(sequence(sequence(algorithm, octetString(hashOf(der, hash)))));
  return attribute(hash === 'sha1' ? Oid.signingCertificate : Oid.signingCertificateV2, value);
}

/** `attributes` edits the two required ones, or is null for none. `unsigned` is given the signature. */
export function signerInfo(identity, options = {}) {
  const { content = CONTENT, contentType = Oid.data, hash = 'sha256', digest = hash, byKeyId } = options;
  const { attributes = (required) => required, unsigned, key = identity.keys.privateKey } = options;
  const list = attributes?.([
    attribute(Oid.contentType, oid(contentType)),
    attribute(Oid.messageDigest, octetString(hashOf(content, digest))),
  ]);
  const scheme = key.asymmetricKeyType === 'ed25519' ? null : hash;
  const signature = sign(scheme, list ? element(Tag.Set, ...list) : content, key);
  const { issuer, serial } = parseCertificate(identity.der);
  return sequence(
    integer(byKeyId ? 3 : 1),
    byKeyId ? element(primitive(0), identity.keyId) : sequence(issuer.der, integer(serial)),
    hashAlgorithm(digest),
    list && element(constructed(0), ...list),
    signerFor(key, hash).algorithm,
    octetString(signature),
    unsigned && element(constructed(1), ...unsigned(signature)),
  );
}

/** One signer's message, unless `signers` is given. Certificates are identities or bytes. */
export function signedData(identity, options = {}) {
  const { content = CONTENT, contentType = Oid.data, detached, certificates = [identity], crls } = options;
  const { signers = [signerInfo(identity, options)] } = options;
  const body = sequence(
    integer(3),
    element(Tag.Set, hashAlgorithm('sha256')),
    sequence(oid(contentType), detached ? undefined : element(constructed(0), octetString(content))),
    certificates.length > 0 ? element(constructed(0), ...certificates.map((each) => each.der ?? each)) : undefined,
    crls && element(constructed(1), ...crls),
    element(Tag.Set, ...signers),
  );
  return sequence(oid(Oid.signedData), element(constructed(0), body));
}

/** `genTime` is a time or the text to write. `fields` follow it. */
export function tstInfo({ data = CONTENT, imprint = 'sha256', genTime = Date.now(), version = 1, fields = [] } = {}) {
  return sequence(
    integer(version),
    oid(TSA_POLICY),
    sequence(hashAlgorithm(imprint), octetString(hashOf(data, imprint))),
    integer(7),
    typeof genTime === 'string' ? element(Tag.GeneralizedTime, Buffer.from(genTime)) : generalizedTime(genTime),
    ...fields,
  );
}

export function token(tsa, options = {}) {
  const { ess = [signingCertificate(tsa)] } = options;
  const attributes = (required) => [...required, ...ess];
  return signedData(tsa, { content: tstInfo(options), contentType: Oid.tstInfo, attributes, ...options });
}

/** For the `unsigned` option of a signer: a time stamp for each set of options. */
export function stampedBy(tsa, ...stamps) {
  return (data) => stamps.map((options) => attribute(Oid.timeStampToken, token(tsa, { data, ...options })));
}
