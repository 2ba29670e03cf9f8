import { placesIn, readTree, writeTree } from './der-tree.js';

const latin1 = (text) => Buffer.from(text, 'latin1');
const hex = (text) => Buffer.from(text, 'hex');

const BYTES = [0x00, 0x01, 0x30, 0x7f, 0x80, 0x81, 0x84, 0xff];
const TAGS = hex('000102030405060a0c1213141617181a1c1e1f2430318081828687a0a1a2a3a4bf');

/** What means something to one of the text formats, or to a name. */
export const WORDS = [
  ...' \t\r\n\0"\'\\#;:,=+-.@/%<>{}[]0aA',
  ...['\r\n', '\n\n', '\n ', '\\"', '\\n', '\\x', '\\777', '\\ud800', '%41', '../', '://', '--', '\n--b', 'a{', 'a:1 '],
  ...['-----BEGIN ', '-----END ', 'Content-Type:', ';boundary=', '__proto__', 'constructor', '1e999', 'CN=a,'],
  ...['\ufeff', '\u2028', '\u00a0', 'ß', 'ı', '\ufdfa', '\u0301\u0316', '\u{10ffff}'],
].map((word) => Buffer.from(word));

/** Contents at the edges of what integers, object identifiers, strings and dates can hold. */
const VALUES = [
  ...['', '00', '01', '07', '7f', '80', 'ff', '0000', '0080', 'ff7f', 'ffff', '7fffffff', '0100000000'].map(hex),
  ...['d800', '0000d800', '00110000', 'c080', 'eda080', 'ff'.repeat(9), '7f'.repeat(257), '01'.repeat(1025)].map(hex),
  ...['491231235959Z', '500101000000Z', '240229000000Z', '230229000000Z', '161231235960Z', '2401010000Z'].map(latin1),
  ...['240101000000+0200', '00000101000000Z', '99991231235959Z', '99991231235960Z', '20240101000000.5Z'].map(latin1),
];

const splice = (bytes, at, removed, inserted) =>
  Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + removed)]);

const BYTE_EDITS = [
  (bytes, at, random) => splice(bytes, at, 1, Buffer.of(bytes[at] ^ (1 << random.below(8)))),
  (bytes, at, random) => splice(bytes, at, 1, Buffer.of(bytes[at] + random.pick([-1, 1]))),
  (bytes, at, random) => splice(bytes, at, random.below(2), Buffer.of(random.below(256))),
  (bytes, at, random) => splice(bytes, at, random.below(2), Buffer.of(random.pick(BYTES))),
  (bytes, at, random) => splice(bytes, at, random.below(3), random.pick(WORDS)),
  (bytes, at, random) => splice(bytes, at, random.pick([1, 1, 2, 16, bytes.length]), Buffer.alloc(0)),
  (bytes, at, random) => splice(bytes, at, 0, bytes.subarray(random.below(bytes.length)).subarray(0, random.below(64))),
];

const editBytes = (bytes, random) => random.pick(BYTE_EDITS)(bytes, random.below(bytes.length), random);
const replace = ({ node, siblings }, ...nodes) => siblings.splice(siblings.indexOf(node), 1, ...nodes);
const copyOf = (node) => ({ ...node, children: node.children.map(copyOf) });

/** Each is given a place in the tree, and a copy of some other node. */
const TREE_EDITS = [
  (place) => replace(place),
  (place) => replace(place, place.node, copyOf(place.node)),
  (place) => replace(place, ...place.node.children),
  (place, other) => replace(place, other),
  (place, other) => replace(place, place.node, other),
  (place, other) => replace(place, { tag: other.tag, content: Buffer.alloc(0), children: [place.node] }),
  ({ siblings }) => siblings.reverse(),
  ({ node }, _, random) => Object.assign(node, { tag: random.pick(TAGS) }),
  ({ node }, _, random) => Object.assign(node, { length: random.pick(['indefinite', 'padded']) }),
  ({ node }, _, random) => Object.assign(node, { content: random.pick(VALUES), children: [] }),
];

function editTree(tree, random) {
  const places = placesIn(tree);
  const leaf = random.pick(places.filter(({ node }) => node.children.length === 0))?.node;
  if (!leaf) return;
  // A change of value leaves the shape alone, so it gets furthest.
  if (random.oneIn(3)) leaf.content = editBytes(leaf.content, random);
  else random.pick(TREE_EDITS)(random.pick(places), copyOf(random.pick(places).node), random);
}

/** One to three edits. Most mutants of DER keep their lengths consistent; the others, and text, are edited as bytes. */
export function mutate(sample, random) {
  const edits = random.pick([1, 1, 2, 3]);
  const tree = random.oneIn(4) ? undefined : readTree(sample);
  let bytes = sample;
  for (let count = 0; count < edits; count++) {
    if (tree) editTree(tree, random);
    else bytes = editBytes(bytes, random);
  }
  return tree ? writeTree(tree) : bytes;
}
