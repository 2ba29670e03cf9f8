import { redactLocation, redactUrl } from '../fetch/url.js';
import type { CAVersion } from '../gen/crld/v1/version.js';
import type { CertificateAuthorityConfig } from '../gen/tokenserver/admin/config.js';
import type { CaState } from '../store/ca-state.js';

/** What readers may see of a stored CA. Every URL passes through here, and leaves its credentials behind. */
export function publicVersionOf({ ca, crl, shards }: CaState): CAVersion {
  return {
    name: ca.name,
    changedAt: crl.changedAt,
    entityVersion: crl.entityVersion,
    config: ca.config && redactConfig(ca.config),
    certificates: ca.certificates,
    sources: crl.sources.map((source) => ({
      ...source,
      urls: source.urls.map(redactUrl),
      listed: source.listed.map(redactUrl),
      crls: source.crls.map((info) => ({ ...info, deltaUrls: info.deltaUrls.map(redactUrl) })),
      validators: [],
    })),
    signerKeyIds: crl.signerKeyIds,
    shards: ca.ready ? shards : [],
  };
}

/** Every text but the CA's names is masked as a location, so that a field added later is covered without being listed. */
function redactConfig(config: CertificateAuthorityConfig): CertificateAuthorityConfig {
  const redact = (value: unknown): unknown => {
    if (typeof value === 'string') return redactLocation(value);
    if (Array.isArray(value)) return value.map(redact);
    if (!value || Object.getPrototypeOf(value) !== Object.prototype) return value;
    return Object.fromEntries(Object.entries(value).map(([field, inner]) => [field, redact(inner)]));
  };
  return { ...(redact(config) as CertificateAuthorityConfig), cn: config.cn, name: config.name };
}
