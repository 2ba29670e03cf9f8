// Inputs that are large in one or two places, which is what shows quadratic work and deep recursion.
import { header, placesIn, readTree, writeTree } from './der-tree.js';
import { WORDS } from './mutate.js';

/** Whole copies of `unit`, about `size` bytes in all. */
const repeat = (unit, size) => Buffer.alloc(unit.length * Math.ceil(size / (unit.length || 1)), unit);

/** A function from a size to an input of about that size, grown in the same way whatever the size. */
export function growthOf(sample, random) {
  const places = placesIn(readTree(sample) ?? []);
  if (places.length === 0) return insertion(sample, random);
  const growths = Array.from({ length: random.pick([1, 2]) }, () => {
    const index = random.below(places.length);
    return { index, grow: random.pick(TREE_GROWTHS)(places[index].node, random) };
  });
  return (size) => {
    const tree = readTree(sample);
    const fresh = placesIn(tree);
    for (const { index, grow } of growths) {
      Object.assign(fresh[index].node, { tag: undefined, content: grow(size / growths.length), children: [] });
    }
    return writeTree(tree);
  };
}

/** Repeats a word, or a piece of the text itself. */
function insertion(bytes, random) {
  const at = random.below(bytes.length + 1);
  const unit = random.oneIn(3) ? bytes.subarray(at, at + random.pick([1, 4, 32, 4096])) : random.pick(WORDS);
  const tail = random.oneIn(4) ? Buffer.alloc(0) : bytes.subarray(at);
  return (size) => Buffer.concat([bytes.subarray(0, at), repeat(unit, size), tail]);
}

/** Each takes a node, and gives a function from a size to the bytes that replace it. */
const TREE_GROWTHS = [
  (node) => (size) => repeat(writeTree([node]), size),
  (node) => (size) => repeat(header(node.tag, 0), size),
  (node) => (size) => distinctCopies(node, size),
  (node) => (size) => nested(node, size),
  (node) => (size) =>
    Buffer.concat([repeat(Buffer.of(node.tag | 0x20, 0x80), size / 2), writeTree([node]), Buffer.alloc(size / 2)]),
  (node, random) => {
    const grown = insertion(node.content, random);
    return (size) => writeTree([{ ...node, content: grown(size) }]);
  },
  (node, random) => {
    const byte = random.pick([0x00, 0x01, 0x81, 0xe9, 0xff]);
    return (size) => writeTree([{ ...node, content: Buffer.alloc(size, byte).fill(1, size - 1), children: [] }]);
  },
];

/** The copies differ in their first value, since a list of extensions is refused at its first repeat. */
function distinctCopies(node, size) {
  const [copy] = readTree(writeTree([node]));
  const marker = Buffer.from('2a7e7d7c', 'hex');
  placesIn([copy]).find((place) => place.node.children.length === 0).node.content = marker;
  const unit = writeTree([copy]);
  const bytes = repeat(unit, size);
  for (let at = unit.indexOf(marker) + 1, count = 0; at < bytes.length; at += unit.length, count++) {
    bytes.set([(count >> 14) & 0x7f, (count >> 7) & 0x7f, count & 0x7f], at);
  }
  return bytes;
}

function nested(node, size) {
  const parts = [writeTree([node])];
  for (let length = parts[0].length; length < size; length += parts.at(-1).length) {
    parts.push(header(node.tag | 0x20, length));
  }
  return Buffer.concat(parts.reverse());
}
