// DER as a tree that can be edited and written again with consistent lengths. It shares no code with what it tests.

const [BIT_STRING, OCTET_STRING, CONSTRUCTED] = [0x03, 0x04, 0x20];

/**
 * Undefined unless `bytes` is a run of elements. A node is `{ tag, content, children }`, and is written as its content
 * followed by its children. Strings that hold DER, as extensions and keys do, have children too.
 */
export function readTree(bytes) {
  const nodes = [];
  for (let at = 0; at < bytes.length; ) {
    const [tag, first] = bytes.subarray(at, at + 2);
    const octets = first > 0x80 ? first - 0x80 : 0;
    const start = at + 2 + octets;
    if (!tag || first === 0x80 || octets > 4 || start > bytes.length) return undefined;
    at = start + (octets > 0 ? bytes.readUIntBE(at + 2, octets) : first);
    if (at > bytes.length) return undefined;
    const inner = tag === BIT_STRING ? start + 1 : start;
    const mayNest = tag & CONSTRUCTED || tag === OCTET_STRING || tag === BIT_STRING;
    const children = mayNest ? readTree(bytes.subarray(inner, at)) : undefined;
    nodes.push({ tag, content: bytes.subarray(start, children ? inner : at), children: children ?? [] });
  }
  return nodes;
}

/** A node's `length` may name a form of BER. A node with no tag is written bare. */
export function writeTree(nodes) {
  return Buffer.concat(
    nodes.flatMap(({ tag, content, children, length }) => {
      const body = children.length > 0 ? Buffer.concat([content, writeTree(children)]) : content;
      if (tag === undefined) return [body];
      if (length === 'indefinite') return [Buffer.of(tag, 0x80), body, Buffer.alloc(2)];
      return [header(tag, body.length, length === 'padded'), body];
    }),
  );
}

export function header(tag, length, padded = false) {
  if (length < 0x80 && !padded) return Buffer.of(tag, length);
  const octets = Buffer.alloc(4);
  octets.writeUInt32BE(length);
  const used = padded ? octets : octets.subarray(Math.clz32(length) >> 3);
  return Buffer.of(tag, 0x80 | used.length, ...used);
}

/** Every node, with the list that holds it. */
export function placesIn(siblings) {
  return siblings.flatMap((node) => [{ node, siblings }, ...placesIn(node.children)]);
}
