import { createHash } from 'node:crypto';

/** Marsaglia's xorshift128. The same label always gives the same choices. */
export function randomFrom(label) {
  const digest = createHash('sha256').update(label).digest();
  let [x, y, z, w] = [0, 4, 8, 12].map((at) => digest.readInt32BE(at));
  const below = (limit) => {
    const mixed = x ^ (x << 11);
    [x, y, z, w] = [y, z, w, w ^ (w >>> 19) ^ mixed ^ (mixed >>> 8)];
    return Math.floor(((w >>> 0) / 2 ** 32) * limit);
  };
  return { below, oneIn: (odds) => below(odds) === 0, pick: (items) => items[below(items.length)] };
}
