import type { IncomingHttpHeaders } from 'node:http';
import type { Validators } from './transport.js';

const MAX_VALIDATOR_LENGTH = 512;
/** Retry-After is capped at an hour, so that an origin cannot hold back revocations for longer. */
const LONGEST_RETRY_AFTER = 3_600_000;

export function conditionalHeaders({ etag, lastModified }: Validators): Record<string, string> {
  if (etag) return { 'if-none-match': etag };
  return lastModified ? { 'if-modified-since': lastModified } : {};
}

/**
 * Picks the validators that are sure to reveal any later change. Last-Modified counts whole seconds, so a CRL that is
 * replaced within the same second keeps its date (RFC 9110 §8.8.2.2). A date is therefore used only once its second is
 * over. The same goes for an ETag that is made from the date.
 */
export function validatorsOf(headers: IncomingHttpHeaders, now: number): Validators {
  const { etag, 'last-modified': lastModified } = headers;
  const modifiedAt = Date.parse(lastModified ?? '');
  // With no Date header, assume that the origin's clock may be five minutes behind this one.
  const servedAt = Date.parse(headers.date ?? '') || now - 300_000;
  const isSecondOver = servedAt - modifiedAt > 1000;
  const etagIsSound = isSecondOver || !isEtagFromTime(etag, modifiedAt);
  return {
    ...(etag && etagIsSound && etag.length <= MAX_VALIDATOR_LENGTH && { etag }),
    ...(lastModified && isSecondOver && lastModified.length <= MAX_VALIDATOR_LENGTH && { lastModified }),
  };
}

/** True for nginx's ETag, such as `"5f3a1b2c-1f4"`, which is only the second of the last change and the size, in hex. */
function isEtagFromTime(etag: string | undefined, modifiedAt: number): boolean {
  return etag?.includes(`"${(modifiedAt / 1000).toString(16)}-`) ?? false;
}

/** Reads Retry-After, which is seconds or a date (RFC 9110 §10.2.3), as milliseconds to wait. */
export function retryAfterOf(headers: IncomingHttpHeaders, now: number): number | undefined {
  const text = headers['retry-after'] ?? '';
  const wait = /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - (Date.parse(headers.date ?? '') || now);
  return wait > 0 ? Math.min(wait, LONGEST_RETRY_AFTER) : undefined;
}
