import { isUtf8 } from 'node:buffer';
import { looksLikeDer } from '../pki/files/unpack.js';
import { toUtf8 } from '../pki/text.js';
import type { Node, Report } from './syntax.js';
import { parseTextProto } from './text-proto.js';
import { findTypingSlips, type Slip } from './typing-slips.js';
import { parseYaml } from './yaml.js';

/** The config's text, in whatever encoding it marks itself with. */
export function decodeConfig(bytes: Uint8Array, report: Report): string | undefined {
  const utf8 = toUtf8(bytes);
  const lines = utf8.toString('latin1').split(/\r\n?|\n/);
  if (looksLikeDer(bytes) || lines.some((line) => line.startsWith('-----BEGIN '))) {
    report(1, 'This is a certificate, a CRL or a key, not a config. "crld add" makes a config from a CA certificate.');
    return undefined;
  }
  // Guessing a code page could quietly change a name or a path. In a comment it does no harm.
  const garbled = lines.findIndex((line) => !/^\s*#/.test(line) && !isUtf8(Buffer.from(line, 'latin1')));
  if (garbled < 0) return utf8.toString().replace(/\r\n?/g, '\n');
  report(garbled + 1, 'This line is neither UTF-8 nor UTF-16. Save the config as UTF-8.');
  return undefined;
}

/** In the text format a CA is a block, `certificate_authority { … }`, which YAML never has without a colon. */
export function isTextProto(text: string, url: string): boolean {
  return (
    /\.(cfg|textpb|txtpb|textproto|pbtxt)$/i.test(new URL(url).pathname) ||
    /^[ \t]*certificate_authority\s*[{<]/m.test(text)
  );
}

export function parseConfig(text: string, url: string, report: Report): Node | undefined {
  const parse = isTextProto(text, url) ? parseTextProto : parseYaml;
  return blamingSlips(text, url, report, (inner) => parse(text, inner), 'anywhere');
}

/**
 * Runs a step, and reports the typing slips behind its errors in their place. A syntax error may come from a slip on
 * any line. An error about a field comes only from one on its own.
 */
export function blamingSlips<T>(
  text: string,
  url: string,
  report: Report,
  step: (report: Report) => T,
  where: 'anywhere' | 'same line',
): T {
  const errors: Slip[] = [];
  const result = step((line, message) => errors.push({ line, message }));
  const isCause = (slip: Slip, error: Slip) => where === 'anywhere' || slip.line === error.line;
  const slips = errors.length > 0 ? findTypingSlips(text, isTextProto(text, url)) : [];
  const causes = slips.filter((slip) => errors.some((error) => isCause(slip, error)));
  const unexplained = errors.filter((error) => !causes.some((slip) => isCause(slip, error)));
  for (const { line, message } of [...causes, ...unexplained]) report(line, message);
  return result;
}
