import { validateChain } from '../../src/chain/validate-chain.js';
import { Ext } from '../../src/pki/certificates/extensions.js';
import { constructed, primitive, Tag } from '../../src/pki/der/reader.js';
import { element, extension, integer, oid, sequence } from '../../src/pki/der/writer.js';
import { OcspOid } from '../../src/pki/ocsp.js';
import { newCa, uriName } from '../support/pki.js';

export const LOOPBACK = { allowedHosts: ['127.0.0.1'] };
/** Declared, and never fetched. */
export const POINT = 'http://127.0.0.1/ca.crl';
export const UNKNOWN_CRITICAL = extension('1.2.3.4', element(Tag.Null), true);

/** A root, a CA and a leaf, each made with its own options. `validate` trusts the root and knows the CA. */
export function hierarchy(options = {}) {
  const root = newCa('Root', options.root);
  const ca = root.issueCa('CA', options.ca);
  const leaf = ca.issue('leaf', options.leaf);
  const validate = (more = {}, target = leaf) =>
    validateChain(target.der, { anchors: root.der, intermediates: ca.der, ...more });
  return { root, ca, leaf, validate };
}

/** `'valid'`, or the code of the failure. */
export const outcome = async (result) => (await result).code ?? 'valid';
export const ders = (...identities) => identities.map(({ der }) => der);
export const subjects = ({ path }) => path.map(({ subject }) => subject);

export const emailName = (text) => element(primitive(1), Buffer.from(text));
export const ipName = (...octets) => element(primitive(7), Buffer.from(octets));
export const otherName = (type, text) =>
  element(constructed(0), oid(type), element(constructed(0), element(Tag.Utf8String, Buffer.from(text))));

export function nameConstraints({ permitted, excluded }) {
  const subtrees = (tag, names) => names && element(constructed(tag), ...names.map((name) => sequence(name)));
  return extension(Ext.nameConstraints, sequence(subtrees(0, permitted), subtrees(1, excluded)), true);
}

export const policies = (...ids) => extension(Ext.certificatePolicies, sequence(...ids.map((id) => sequence(oid(id)))));
export const mappings = (...pairs) =>
  extension(Ext.policyMappings, sequence(...pairs.map((pair) => sequence(...pair.map(oid)))), true);
export const requireExplicitPolicy = (skip) => extension(Ext.policyConstraints, sequence(integer(skip, primitive(0))));
export const inhibitPolicyMapping = (skip) => extension(Ext.policyConstraints, sequence(integer(skip, primitive(1))));
export const inhibitAnyPolicy = (skip) => extension(Ext.inhibitAnyPolicy, integer(skip));

const access = (method) => (url) => extension(Ext.authorityInfoAccess, sequence(sequence(oid(method), uriName(url))));
export const ocspAt = access('1.3.6.1.5.5.7.48.1');
export const issuerAt = access('1.3.6.1.5.5.7.48.2');

export const RESPONDER = {
  purposes: ['1.3.6.1.5.5.7.3.9'],
  extensions: [extension(OcspOid.noCheck, element(Tag.Null))],
};
