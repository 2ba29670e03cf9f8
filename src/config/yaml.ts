import { isAlias, isMap, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import type { Field, Node, Report } from './syntax.js';

/** Aliases can nest so that a small file stands for a huge one. */
const MAX_NODES = 200_000;
const MAX_DEPTH = 32;

/**
 * Parses YAML, which includes JSON. Scalars stay text, so that `cn: 007` is not 7. The schema decides what is a number.
 */
export function parseYaml(text: string, report: Report): Node | undefined {
  const lines = new LineCounter();
  const document = parseDocument(text, { lineCounter: lines, prettyErrors: false, uniqueKeys: false });
  for (const { pos, message } of document.errors) report(lines.linePos(pos[0]).line, `${message}.`);
  if (document.errors.length > 0) return undefined;

  let budget = MAX_NODES;
  const lineOf = (node: { range?: readonly number[] | null }) => lines.linePos(node.range?.[0] ?? 0).line;

  function convert(node: unknown, depth: number): Node | undefined {
    if (budget < 0) return undefined;
    if (--budget < 0 || depth > MAX_DEPTH) {
      budget = -1;
      report(1, 'The config nests too deeply, or its aliases expand to too much.');
    } else if (isAlias(node)) {
      const target = node.resolve(document);
      if (!target) report(lineOf(node), `The alias *${node.source} has no anchor before it.`);
      return convert(target, depth + 1);
    } else if (isScalar(node) && node.value !== null) {
      return { type: 'scalar', line: lineOf(node), text: node.source ?? String(node.value) };
    } else if (isSeq(node)) {
      return { type: 'list', line: lineOf(node), items: node.items.flatMap((item) => convert(item, depth + 1) ?? []) };
    } else if (isMap(node)) {
      const fields = node.items.map(({ key, value }) => ({
        name: String(isScalar(key) ? key.source : key),
        line: lineOf(isScalar(key) ? key : node),
        value: convert(value, depth + 1),
      }));
      return { type: 'map', line: lineOf(node), fields: withMerges(fields) };
    }
    return undefined;
  }
  return convert(document.contents, 0) ?? { type: 'map', line: 1, fields: [] };
}

/** `<<: *other` brings in the fields that the map does not set itself. */
function withMerges(fields: readonly Field[]): Field[] {
  const own = fields.filter(({ name, value }) => name !== '<<' || value?.type !== 'map');
  const merged = fields.flatMap(({ name, value }) => (name === '<<' && value?.type === 'map' ? value.fields : []));
  return [...own, ...merged.filter(({ name }) => !own.some((field) => field.name === name))];
}
