import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { TimeStampReq } from '../../src/cms/time-stamps/time-stamp-req.js';
import { verifySignedData } from '../../src/cms/verify-signed.js';
import { DerReader, Tag } from '../../src/pki/der/reader.js';
import { findProgram, tempFolder } from '../support/environment.js';
import { newCa } from '../support/pki.js';
import { startTsa } from '../support/tsa.js';
import { attribute, failure, Oid, signedData } from './fixtures.js';

const root = newCa();
const signers = Object.fromEntries(['ec', 'rsa', 'pss'].map((keyType) => [keyType, root.issue(keyType, { keyType })]));
// Long enough for a streaming signer to write it in chunks.
const data = Buffer.from('Pay the bearer 10.\r\n'.repeat(600));

function sign(keyType, flags) {
  const files = Object.entries(signers).map(([name, { pem, keyPem }]) => [name, pem + keyPem]);
  const folder = tempFolder({ data, ...Object.fromEntries(files) });
  folder.openssl(...`cms -sign -in data -out signed -signer ${keyType} ${flags}`.trim().split(' '));
  return readFileSync(folder.path('signed'));
}

describe.skipIf(!findProgram('openssl'))('openssl cms -sign', () => {
  test.each([
    ['ec', '-outform DER -nodetach'],
    ['rsa', '-outform PEM -nodetach -md sha512'],
    ['ec', '-outform DER -nodetach -keyid'],
    ['rsa', '-outform DER -nodetach -keyopt rsa_padding_mode:pss'],
    ['pss', '-outform DER -nodetach -keyopt rsa_padding_mode:pss -md sha384'],
    ['ec', '-outform DER -nodetach -stream'],
    ['rsa', '-outform DER -nodetach -noattr'],
    ['rsa', '-outform DER -nodetach -cades'],
    ['rsa', '-outform DER -nodetach -signer ec'],
    ['ec', ''],
    ['ec', '-crlfeol'],
    ['ec', '-binary'],
    ['ec', '-nodetach'],
  ])('with the %s key and "%s"', async (keyType, flags) => {
    const result = await verifySignedData(sign(keyType, flags), { anchors: root.pem });
    expect(result).toMatchObject({ valid: true });
    expect(data.equals(result.content)).toBe(true);
    expect(result.signatures.map(({ signer }) => signer.subject)).toContain(`CN=${keyType}`);
  });

  test('detached', async () => {
    const signature = sign('rsa', '-outform DER');
    expect(await verifySignedData(signature, { anchors: root.pem, data })).toMatchObject({ valid: true });
    const other = { anchors: root.pem, data: data.subarray(1) };
    expect(await verifySignedData(signature, other)).toMatchObject(failure('DIGEST_MISMATCH'));
  });

  test("a signature takes its time from OpenSSL's token", async () => {
    const tsa = await startTsa();
    const unsigned = (signature) => {
      const reader = new DerReader(tsa.respond(new TimeStampReq({ data: signature }).toDer()), 'response');
      reader.open(Tag.Sequence);
      reader.skip();
      return [attribute(Oid.timeStampToken, reader.raw())];
    };
    const options = { anchors: root.pem, timeStamps: { anchors: tsa.root.pem } };
    const result = await verifySignedData(signedData(signers.ec, { unsigned }), options);
    expect(result).toMatchObject({ valid: true, timeSource: 'time-stamp' });
  });
});
