import { BlockList, isIP } from 'node:net';

/**
 * The ranges that IANA's special-purpose registries (RFC 6890) mark as not globally reachable, and the multicast range.
 */
const SPECIAL_IPV4: readonly (readonly [string, number])[] = [
  ['0.0.0.0', 8],
  ['10.0.0.0', 8],
  ['100.64.0.0', 10], // Carrier-grade NAT
  ['127.0.0.0', 8],
  ['168.63.129.16', 32], // Azure's host agent: public by its number, yet local to every machine there
  ['169.254.0.0', 16], // Link-local, with the clouds' metadata services
  ['172.16.0.0', 12],
  ['192.0.0.0', 24],
  ['192.0.2.0', 24],
  ['192.88.99.0', 24],
  ['192.168.0.0', 16],
  ['198.18.0.0', 15],
  ['198.51.100.0', 24],
  ['203.0.113.0', 24],
  ['224.0.0.0', 3],
];
const SPECIAL_IPV6: readonly (readonly [string, number])[] = [
  ['2001::', 23], // Teredo and other protocol assignments
  ['2001:db8::', 32],
  ['2002::', 16], // 6to4
  ['3fff::', 20],
];
/** IPv4-mapped (RFC 4291) and NAT64 (RFC 6052) addresses are as public as the IPv4 address they end in. */
const IPV4_CARRIERS = ['::ffff:', '64:ff9b::'];

const unicast = new BlockList();
const special = new BlockList();
unicast.addSubnet('0.0.0.0', 0);
unicast.addSubnet('2000::', 3, 'ipv6');
for (const [network, bits] of SPECIAL_IPV4) special.addSubnet(network, bits);
for (const [network, bits] of SPECIAL_IPV6) special.addSubnet(network, bits, 'ipv6');
for (const carrier of IPV4_CARRIERS) {
  unicast.addSubnet(`${carrier}0.0.0.0`, 96, 'ipv6');
  for (const [network, bits] of SPECIAL_IPV4) special.addSubnet(`${carrier}${network}`, 96 + bits, 'ipv6');
}

const familyOf = (address: string) => (isIP(address) === 6 ? 'ipv6' : 'ipv4');

/** True for an address on the public internet. False for any other address, and for text that is not an IP address. */
export function isPublicAddress(address: string): boolean {
  if (!isIP(address) || address.includes('%')) return false;
  return unicast.check(address, familyOf(address)) && !special.check(address, familyOf(address));
}

/** Whether `address` is in `range`, written as 10.0.0.0/8 or as one address. False if either is malformed. */
export function isInRange(address: string, range: string): boolean {
  const [, network = '', prefix] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
  const width = isIP(network) === 6 ? 128 : 32;
  const bits = Number(prefix ?? width);
  if (!isIP(address) || !isIP(network) || bits > width) return false;
  const list = new BlockList();
  list.addSubnet(network, bits, familyOf(network));
  return list.check(address, familyOf(address));
}
