/** The schemes that CRLs and certificates are published by. */
export const DEFAULT_PORTS: Readonly<Record<string, number>> = {
  'http:': 80,
  'https:': 443,
  'ldap:': 389,
  'ldaps:': 636,
};

/**
 * True for http(s) or ldap(s) with a host, and so false for the ldap:/// and file:// names that AD CS writes. A URL that
 * is not from the config must pass this test.
 */
export function isFetchable(text: string): boolean {
  const url = URL.parse(text);
  return url !== null && url.protocol in DEFAULT_PORTS && url.hostname !== '';
}

/** Whether there are URLs, and none of them can be fetched. */
export function areAllUnfetchable(urls: readonly string[]): boolean {
  return urls.length > 0 && !urls.some(isFetchable);
}
