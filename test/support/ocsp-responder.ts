import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { parseCertificate } from '../../src/pki/certificates/certificate.js';
import { ReasonCode } from '../../src/pki/crls/reason.js';
import { constructed, primitive, readDer, Tag } from '../../src/pki/der/reader.js';
import { bitString, element, integer, octetString, oid, sequence } from '../../src/pki/der/writer.js';
import { OcspOid } from '../../src/pki/ocsp.js';
import { HASH_OIDS } from '../../src/pki/signatures/algorithm.js';
import { splitPublicKey } from '../../src/pki/signatures/public-key.js';
import { readSigned } from '../../src/pki/signatures/signature.js';
import { signerFor } from '../../src/pki/signatures/signer.js';
import { DAY, HOUR } from '../../src/pki/time.js';
import { tempFolder } from './environment.js';
import { startOrigin } from './origin.js';
import { REVOKED_AT } from './pki.js';

const digits = (when) => `${new Date(when).toISOString().slice(0, 19).replace(/\D/g, '')}Z`;
export const generalizedTime = (when) => element(Tag.GeneralizedTime, Buffer.from(digits(when)));
const optionalExtensions = (extensions) => extensions && element(constructed(1), sequence(...extensions));

function encodeAnswer(ca, answer) {
  const { serial, status = 'good', reason = 'keyCompromise', revokedAt = REVOKED_AT, hash = 'sha1' } = answer;
  const { thisUpdate = Date.now() - HOUR, nextUpdate = Date.now() + DAY } = answer;
  const hashed = (bytes) => octetString(createHash(hash).update(bytes).digest());
  const { key } = splitPublicKey(parseCertificate(ca.der).spki);
  const why = element(constructed(0), integer(ReasonCode[reason], Tag.Enumerated));
  return sequence(
    sequence(sequence(oid(HASH_OIDS[hash])), hashed(ca.name), hashed(key), integer(serial)),
    status === 'revoked'
      ? element(constructed(1), generalizedTime(revokedAt), why)
      : element(primitive(status === 'good' ? 0 : 2)),
    generalizedTime(thisUpdate),
    nextUpdate === null ? undefined : element(constructed(0), generalizedTime(nextUpdate)),
    optionalExtensions(answer.extensions),
  );
}

/** A response about certificates of `ca`, valid or not. Each answer is `{ serial, status, thisUpdate, … }`. */
export function ocspResponse(
  ca,
  answers,
  { signer = ca, keys = signer.keys, producedAt = Date.now(), ...options } = {},
) {
  const data = sequence(
    element(constructed(1), signer.name),
    generalizedTime(producedAt),
    sequence(...answers.map((answer) => encodeAnswer(ca, answer))),
    optionalExtensions(options.extensions),
  );
  const signing = signerFor(keys.privateKey, options.hash);
  const { signature } = readDer(signing.sign(data), 'response', (reader) =>
    reader.sequence(() => readSigned(reader, () => reader.skipRest())),
  );
  const certificates = signer === ca ? undefined : element(constructed(0), sequence(signer.der));
  const basic = sequence(data, signing.algorithm, bitString(signature), certificates);
  const bytes = sequence(oid(OcspOid.basicResponse), octetString(basic));
  return sequence(integer(0, Tag.Enumerated), element(constructed(0), bytes));
}

/**
 * `openssl ocsp` as the responder of `ca`. Its own server listens on every interface, so a loopback server hands it
 * each request as a file. `setStatus` takes 'good' or a reason; any other certificate is unknown to it.
 */
export async function startOpensslResponder(ca, { signer = ca, flags = [] } = {}) {
  const folder = tempFolder({ 'ca.pem': ca.pem, 'signer.pem': signer.pem, 'signer.key': signer.keyPem, index: '' });
  const rows = new Map();
  const respond = (request) => {
    folder.write('request', request);
    const files = '-index index -CA ca.pem -rsigner signer.pem -rkey signer.key -reqin request -respout response';
    folder.openssl('ocsp', ...files.split(' '), '-ndays', '1', ...flags);
    return readFileSync(folder.path('response'));
  };
  const origin = await startOrigin({
    '/ocsp': async (request, response) => response.end(respond(await buffer(request))),
  });
  const setStatus = ({ serial }, status) => {
    const [flag, revocation] = status === 'good' ? ['V', ''] : ['R', `${digits(REVOKED_AT).slice(2)},${status}`];
    const row = [flag, '491231000000Z', revocation, serial.toString(16).toUpperCase(), 'unknown', `/CN=${serial}`];
    folder.write('index', [...rows.set(serial, `${row.join('\t')}\n`).values()].join(''));
  };
  return { url: origin.url('/ocsp'), origin, folder, respond, setStatus };
}
