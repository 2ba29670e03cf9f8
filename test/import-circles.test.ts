import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

/** The files that `file` imports by a relative path. Type imports and dynamic imports count. */
function importsOf(file) {
  const matches = readFileSync(file, 'utf8').matchAll(/\b(?:from|import)\s*\(?['"](\.[^'"\s]+)['"]/g);
  return [...matches].map(([, specifier]) => join(dirname(file), specifier.replace(/\.js$/, '.ts')));
}

test('no file of src/ or scripts/ imports itself through other files', () => {
  const files = ['src', 'scripts']
    .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name)))
    .filter((file) => /\.(ts|mjs)$/.test(file));
  const unvisited = new Set(files);
  const circles = [];
  const visit = (file, importers) => {
    if (importers.includes(file)) circles.push([...importers.slice(importers.indexOf(file)), file].join(' -> '));
    else if (unvisited.delete(file)) for (const imported of importsOf(file)) visit(imported, [...importers, file]);
  };
  for (const file of files) visit(file, []);
  expect(circles).toEqual([]);
});
