export const FILE_NAME = 'the name of a file';

/** By the start of the file, as Latin-1. The first that fits counts. */
const FORMATS: readonly (readonly [RegExp, string])[] = [
  [/^$/, 'an empty file'],
  [/^<(!doctype html|html|head|body|h1|title|script|meta|!--)/i, 'an HTML page'],
  [/^</, 'an XML or HTML document'],
  [/^\{\\rtf/, 'a rich text (RTF) document'],
  [/^[[{]/, 'a JSON document'],
  [/^%PDF-/, 'a PDF document'],
  [/^[^\n]+\.(pem|crt|cer|der|crl|p7[bc])$/i, FILE_NAME],
  [/^data:[^\s,]*,/i, 'a data: URI'],
  [/^(https?|ldaps?):\/\/\S+\s*$/i, 'a URL'],
  [/^dn::? /m, 'an LDIF document'],
  [/^(mime-version|content-type):/im, 'a MIME or HTTP message'],
  [/^(Certificate:|Certificate Revocation List \(CRL\):)\s/, "OpenSSL's description without the PEM block"],
  [/^(---\s|[\w.-]+:\s.*\s+[\w.-]+:\s)/, 'a YAML document'],
  [/^eyJ[\w-]+\.[\w-]+\./, 'a JSON Web Token'],
  [/^0{7,8}:? +[\da-f]{2}/i, 'a hex dump with offsets'],
  [/^H4sI/, 'a gzip archive in base64'],
  [/^UEsDB/, 'a zip archive in base64'],
  [/^[\da-f]{32}[\da-f\s]*$/i, 'hex of something else'],
  [/^[\w+/-]{32}[\w+/=\s-]*$/, 'base64 of something else'],
];
const ARCHIVES: readonly (readonly [string, string])[] = [
  ['\x1f\x8b', 'a gzip archive'],
  ['PK\x03\x04', 'a zip archive'],
  ['BZh', 'a bzip2 archive'],
  ['\xfd7zXZ', 'an xz archive'],
  ['\x28\xb5\x2f\xfd', 'a Zstandard archive'],
];

/** Names a file in which no certificate, CRL or key was found. */
export function describeForeign(text: Buffer): string {
  const start = text.toString('latin1', 0, 512).trimStart();
  const archive = ARCHIVES.find(([magic]) => start.startsWith(magic));
  if (archive) return archive[1];
  if (text.includes('-----END') && !/^[<[{]/.test(start)) return 'a PEM block without its BEGIN line';
  const format = FORMATS.find(([pattern]) => pattern.test(start));
  if (format) return format[1];
  return /[^\t\n\r -\xff]/.test(start) ? 'binary data of an unknown kind' : 'text with no PEM block in it';
}
