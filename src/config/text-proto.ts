// Protobuf's text format, which LUCI's tokenserver.cfg is in. The libraries' readers stop at the first unknown field
// and give no line numbers, and a config's problems must be reported all at once, each with its line.
import type { Field, Node, Report } from './syntax.js';

interface Token {
  readonly text: string;
  readonly line: number;
  readonly offset: number;
}

const TOKEN = /\s+|#.*|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|[\w.+-]+|./gy;
const CLOSERS: Readonly<Record<string, string>> = { '{': '}', '<': '>' };
const ESCAPES: Readonly<Record<string, string>> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };
const MAX_DEPTH = 32;

class Unexpected extends Error {
  constructor(
    readonly token: Token,
    expected: string,
  ) {
    // A string may be a URL with a password in it.
    const found = token.text === '' ? 'the end of the file' : isString(token) ? 'a string' : JSON.stringify(token.text);
    super(`Expected ${expected}, but found ${found}.`);
  }
}

export function parseTextProto(text: string, report: Report): Node | undefined {
  try {
    return new Parser(tokenize(text)).message('', 0);
  } catch (error) {
    if (!(error instanceof Unexpected)) throw error;
    report(error.token.line, error.message);
    return undefined;
  }
}

function tokenize(source: string): Token[] {
  const tokens: Token[] = [];
  let line = 1;
  for (const { 0: text, index: offset } of source.matchAll(TOKEN)) {
    if (/^[^\s#]/.test(text)) tokens.push({ text, line, offset });
    // A string that does not end is an error. Going on would search the rest of the line again at every quote in it.
    if (text === '"' || text === "'") break;
    line += text.split('\n').length - 1;
  }
  return [...tokens, { text: '', line, offset: source.length }];
}

class Parser {
  private position = 0;

  constructor(private readonly tokens: readonly Token[]) {}

  message(closer: string, depth: number): Node {
    const { line } = this.tokens[this.position - 1] ?? this.next;
    if (depth > MAX_DEPTH) throw new Unexpected(this.next, `at most ${MAX_DEPTH} levels of nesting`);
    const fields: Field[] = [];
    while (!this.accept(closer)) {
      const name = this.word(closer ? `a field name or "${closer}"` : 'a field name');
      this.accept(':');
      fields.push({ name: name.text, line: name.line, value: this.accept('[') ? this.list(depth) : this.value(depth) });
      if (!this.accept(',')) this.accept(';');
    }
    return { type: 'map', line, fields, closesAt: this.tokens[this.position - 1]?.offset };
  }

  private list(depth: number): Node {
    const { line } = this.next;
    const items: Node[] = [];
    while (!this.accept(']')) {
      if (items.length > 0 && !this.accept(',')) throw new Unexpected(this.next, '"," or "]"');
      items.push(this.value(depth));
    }
    return { type: 'list', line, items };
  }

  private value(depth: number): Node {
    const { text, line } = this.next;
    const closer = text.length === 1 ? CLOSERS[text] : undefined;
    if (closer && this.accept(text)) return this.message(closer, depth + 1);
    if (!isString(this.next)) return { type: 'scalar', line, text: this.word('a value').text };
    let joined = '';
    for (; isString(this.next); this.position++) joined += this.next.text.slice(1, -1);
    return { type: 'scalar', line, text: unescapeString(joined) };
  }

  private word(expected: string): Token {
    const token = this.next;
    if (!/^[\w.+-]/.test(token.text)) throw new Unexpected(token, expected);
    this.position++;
    return token;
  }

  private accept(text: string): boolean {
    const matches = this.next.text === text;
    if (matches) this.position++;
    return matches;
  }

  private get next(): Token {
    return this.tokens[this.position] ?? { text: '', line: 0, offset: 0 };
  }
}

function isString({ text }: Token): boolean {
  return /^["']./.test(text);
}

/** Octal and hex escapes are bytes of UTF-8, so the work is done on bytes. */
function unescapeString(text: string): string {
  const asBytes = (characters: string) => Buffer.from(characters).toString('latin1');
  const bytes = asBytes(text).replace(
    /\\(?:([0-7]{1,3})|x([\da-f]{1,2})|u([\da-f]{4})|(.))/gi,
    (_, octal, hex, unit, other) => {
      if (unit) return asBytes(String.fromCharCode(Number.parseInt(unit, 16)));
      return other
        ? (ESCAPES[other] ?? other)
        : String.fromCharCode(octal ? Number.parseInt(octal, 8) : Number.parseInt(hex, 16));
    },
  );
  return Buffer.from(bytes, 'latin1').toString();
}
