import { isIPv4, isIPv6 } from 'node:net';

/** The 4 or 16 octets that a certificate holds for an address, or undefined if the text is not one. */
export function parseIpAddress(text: string): Buffer | undefined {
  if (isIPv4(text)) return Buffer.from(text.split('.').map(Number));
  if (!isIPv6(text) || text.includes('%')) return undefined;
  // URL rewrites an embedded IPv4 address as hex groups.
  const [head = '', tail = ''] = new URL(`http://[${text}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.replace(/(\w+):?/g, (_, group: string) => group.padStart(4, '0')));
  return Buffer.from(head + tail.padStart(32 - head.length, '0'), 'hex');
}

/** A range such as 10.0.0.0/8 as a name constraint holds it: the address, then the mask. */
export function parseIpRange(text: string): Buffer | undefined {
  const [, host = '', prefix] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? [];
  const address = parseIpAddress(host);
  if (!address) return undefined;
  const bits = Number(prefix ?? address.length * 8);
  const mask = address.map((_, index) => 0xff00 >> Math.min(8, Math.max(0, bits - index * 8)));
  return bits > address.length * 8 ? undefined : Buffer.concat([address, mask]);
}
