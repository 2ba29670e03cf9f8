// Edits a config's text in the syntax that it is in, keeping its comments.
import { type Document, isMap, isScalar, isSeq, parseDocument, stringify, type YAMLMap, YAMLSeq } from 'yaml';
import { displayName } from '../fetch/url.js';
import { toUtf8 } from '../pki/text.js';
import { refuseErrors } from './load.js';
import { decodeConfig, isTextProto, parseConfig } from './parse.js';
import type { Node } from './syntax.js';

export interface NewCa {
  readonly name: string | undefined;
  readonly cn: string | undefined;
  readonly certPath: string;
  readonly crls: readonly string[];
}

export interface NewSources {
  /** The CA's place in the config. */
  readonly index: number;
  readonly hasSources: boolean;
  readonly crls: readonly string[];
}

/** Each has the usual spelling first, and then that of protobuf's JSON. */
const CA_KEYS = ['certificate_authority', 'certificateAuthority'] as const;
const SOURCE_KEYS = ['crl_source', 'crlSource'] as const;

/** The config's text with one more CA. */
export function withCa(existing: Uint8Array | undefined, url: string, { name, cn, certPath, crls }: NewCa): string {
  const { crlUrl, sources } = sourceFieldsOf(crls, false);
  const fields = { name, cn, cert_path: certPath, crl_url: crlUrl };
  return edit(existing, url, {
    textProto(text) {
      const lines = textProtoLines(fields, sources).map((line) => `  ${line}\n`);
      return `${text}${text ? '\n' : ''}certificate_authority {\n${lines.join('')}}\n`;
    },
    yaml(root) {
      listIn(root, CA_KEYS).add(nodeOf({ ...fields, crl_source: sources.length > 0 ? sources : undefined }));
    },
  });
}

/** The config's text with more CRLs for one CA. YAML's aliases can make an edit mean something else, so check the result. */
export function withSources(existing: Uint8Array, url: string, { index, hasSources, crls }: NewSources): string {
  const { crlUrl, sources } = sourceFieldsOf(crls, hasSources);
  return edit(existing, url, {
    textProto(text, root) {
      const fields = root?.type === 'map' ? root.fields : [];
      const entry = fields.flatMap(({ value }) => (value?.type === 'list' ? value.items : (value ?? [])))[index];
      if (entry?.type !== 'map' || entry.closesAt === undefined) return text;
      return insertLines(text, entry.closesAt, textProtoLines({ crl_url: crlUrl }, sources));
    },
    yaml(root) {
      const entry = root.items.flatMap(({ value }) => (isSeq(value) ? value.items : [value]))[index];
      if (!isMap(entry)) return;
      if (crlUrl) entry.set('crl_url', nodeOf(crlUrl));
      for (const source of sources) listIn(entry, SOURCE_KEYS).add(nodeOf(source));
    },
  });
}

/** A CA's only CRL goes in `crl_url`, which LUCI reads too. */
function sourceFieldsOf(crls: readonly string[], hasSources: boolean) {
  const isOnly = crls.length === 1 && !hasSources;
  return { crlUrl: isOnly ? crls[0] : undefined, sources: isOnly ? [] : crls.map((url) => ({ url })) };
}

interface Editors {
  textProto(text: string, root: Node | undefined): string;
  yaml(root: YAMLMap): void;
}

function edit(existing: Uint8Array | undefined, url: string, editors: Editors): string {
  const refuse = (line: number, message: string) =>
    refuseErrors([{ severity: 'error', file: displayName(url), line, message }]);
  const text = (existing && decodeConfig(existing, refuse)) ?? '';
  const root = parseConfig(text, url, refuse);
  const withLineEnds = (edited: string) =>
    existing && toUtf8(existing).includes('\r\n') ? edited.replaceAll('\n', '\r\n') : edited;
  if (isTextProto(text, url)) return withLineEnds(editors.textProto(text, root));

  const isJson = /\.json$/i.test(url);
  // The failsafe schema takes every value for text, so that `name: 007` is written back as it was.
  const document: Document = parseDocument(text, { schema: isJson ? 'core' : 'failsafe', uniqueKeys: false });
  document.contents ??= document.createNode({});
  if (isMap(document.contents)) editors.yaml(document.contents);
  else refuse(1, 'Expected fields here, such as certificate_authority.');
  return withLineEnds(isJson ? `${JSON.stringify(document.toJS(), null, 2)}\n` : document.toString({ lineWidth: 0 }));
}

/** The list under a key, made if there is none. A lone value becomes its first item. */
function listIn(map: YAMLMap, keys: readonly [string, string]): YAMLSeq {
  const pair = map.items.findLast(({ key }) => keys.includes(String(isScalar(key) ? key.value : key)));
  const held = pair?.value;
  const list = isSeq(held) ? held : new YAMLSeq();
  if (held && held !== list && !(isScalar(held) && !held.value)) list.add(held);
  if (list.items.length === 0) list.flow = false;
  if (pair) pair.value = list;
  else map.set(keys[0], list);
  return list;
}

/** By way of text, so that a value such as "null" gets the quotes that the failsafe schema would leave out. */
function nodeOf(value: unknown): unknown {
  return parseDocument(stringify(value, { lineWidth: 0 })).contents;
}

function textProtoLines(fields: Record<string, string | undefined>, sources: readonly { url: string }[]): string[] {
  return [
    ...Object.entries(fields).flatMap(([field, value]) =>
      value === undefined ? [] : `${field}: ${JSON.stringify(value)}`,
    ),
    ...sources.map(({ url }) => `crl_source { url: ${JSON.stringify(url)} }`),
  ];
}

/** Before the closing bracket at `offset`, on lines of their own if the bracket is on one. */
function insertLines(text: string, offset: number, lines: readonly string[]): string {
  const lineStart = text.lastIndexOf('\n', offset) + 1;
  const indent = text.slice(lineStart, offset);
  if (indent.trim() !== '') return `${text.slice(0, offset).trimEnd()} ${lines.join(' ')} ${text.slice(offset)}`;
  return text.slice(0, lineStart) + lines.map((line) => `${indent}  ${line}\n`).join('') + text.slice(lineStart);
}
