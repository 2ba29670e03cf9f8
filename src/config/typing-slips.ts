// What editors, chat programs and web pages do to a config. A parser's own words for these name a symptom, often on another line.

export interface Slip {
  readonly line: number;
  readonly message: string;
}

interface Rule {
  readonly pattern: RegExp;
  readonly message: (found: string) => string;
  /** JSON and the text format allow it. */
  readonly onlyInBlockYaml?: true;
}

const MAX_SLIPS = 10;
const RULES: readonly Rule[] = [
  { pattern: /^\s*```/, message: () => 'This line is a Markdown code fence. Remove it.' },
  { pattern: /^(<{7}|>{7}) /, message: () => 'This line marks a merge conflict. Resolve it.' },
  { pattern: /^\s*\/[/*]/, message: () => 'A comment starts with #, not with // or /*.' },
  {
    pattern: /^ *(- *)?\t\s*\S/,
    message: () => 'Tabs cannot indent YAML, and this line has one. Use spaces.',
    onlyInBlockYaml: true,
  },
  {
    pattern: /(?![\t ])[\p{Z}\p{Cc}\p{Cf}]/u,
    message: (found) =>
      `This line has ${/\p{Zs}/u.test(found) ? 'a no-break or other special space' : 'an invisible character'} (${codePointOf(found)}). Type the line again with plain spaces.`,
  },
  { pattern: /(?<=^|[\s:[{,])[‘’“”„]/, message: () => 'This line has curly quotes. Use straight ones.' },
  { pattern: /^\s*[–—]\s/, message: () => 'This line starts with a long dash. Use a plain "-".' },
  {
    pattern: /^\s*(- +)?(?!(file|https?|ldaps?):)[a-z_]{2,}:\S/i,
    message: () => 'YAML needs a space after the colon.',
    onlyInBlockYaml: true,
  },
];

/** To explain a config that was refused. One that is accepted may hold any of these on purpose. */
export function findTypingSlips(text: string, isTextProto: boolean): Slip[] {
  const isBlockYaml = !isTextProto && !/^[{[]/m.test(text);
  const rules = RULES.filter(({ onlyInBlockYaml }) => isBlockYaml || !onlyInBlockYaml);
  const slips: Slip[] = [];
  for (const [index, line] of text.split('\n').entries()) {
    const bare = withoutStringsAndComment(line);
    const rule = rules.find(({ pattern }) => pattern.test(bare));
    if (rule) slips.push({ line: index + 1, message: rule.message(rule.pattern.exec(bare)?.[0] ?? '') });
    if (slips.length === MAX_SLIPS) break;
  }
  return slips;
}

function withoutStringsAndComment(line: string): string {
  return line.replace(/"[^"]*"|'[^']*'/g, '""').replace(/(^|[ \t])#.*/s, '');
}

function codePointOf(character: string): string {
  return `U+${(character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0')}`;
}
