import { printable } from '../../pki/text.js';

/** Markup that is safe to send. Only `html` can make it, so no text can reach the page without being escaped. */
class Markup {
  constructor(readonly text: string) {}
}

export type Html = Markup;
type Piece = Html | string | number | false | undefined | readonly Piece[];

/** A template in which every value is escaped, unless it is `Html` itself. Attribute values must be quoted. */
export function html(strings: TemplateStringsArray, ...values: Piece[]): Html {
  return new Markup(strings.reduce((text, literal, index) => text + render(values[index - 1]) + literal));
}

function render(piece: Piece): string {
  if (piece instanceof Markup) return piece.text;
  if (piece === false || piece === undefined) return '';
  if (typeof piece === 'object') return piece.map(render).join('');
  const lines = String(piece).split(/\r?\n/).map(printable);
  return lines.join('\n').replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
