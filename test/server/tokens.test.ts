import { expect, test } from 'vitest';
import { readTokens, TokenSet } from '../../src/server/tokens.js';
import { tempFolder } from '../support/environment.js';

const TEXT = '# tokens\nfirst\nsecond\n';
const fileOf = (content) => ({ file: tempFolder().write('tokens', content) });

test.each([
  ['CRLF', TEXT.replaceAll('\n', '\r\n')],
  ['CR alone', TEXT.replaceAll('\n', '\r')],
  ['UTF-16', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
  ['no-break and zero-width spaces around them', '\u00a0first\u200b\n\ufeffsecond \t'],
])('tokens are read with %s', (_, content) => {
  expect(readTokens(fileOf(content))).toEqual(['first', 'second']);
});

test.each([
  ['first\nhunter2 # ours\n', /^Line 2 of .* has a space in it/],
  ['“hunter2”\n', /^Line 1 of .* not printable ASCII/],
  [Buffer.concat([Buffer.from('first\n'), Buffer.from('hunter2\n', 'utf16le')]), /^Line 2 of .* another encoding/],
])('a bad token is named by its line, and not shown (%#)', (content, message) => {
  expect(() => new TokenSet(fileOf(content))).toThrow(message);
  expect(() => new TokenSet(fileOf(content))).not.toThrow(/hunter2/);
});
