import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { sha256Hex } from '../../src/pki/bytes.js';
import { publicKeyOf } from '../../src/pki/certificates/certificate.js';
import { readCertificates, readCrls } from '../../src/pki/files/read.js';
import { isSignedBy } from '../../src/pki/signatures/signature.js';
import { formatTime } from '../../src/pki/time.js';
import { forEachEntry } from '../../src/revocation/entries.js';
import { findCorpus } from '../support/environment.js';
import { newCa } from '../support/pki.js';

const real = findCorpus('real');
const signed = findCorpus('signed');
const manifestOf = (folder) => folder && JSON.parse(readFileSync(join(folder, 'manifest.json'), 'utf8'));

describe.skipIf(!real)('CRLs of real CAs', () => {
  test.each(manifestOf(real) ?? [])('$file', (expected) => {
    const [crl] = readCrls(readFileSync(join(real, expected.file)));
    const entries = [];
    forEachEntry(crl, crl.issuer, (entry) => entries.push(entry.toEntry()));

    expect(entries).toHaveLength(expected.entries);
    expect(sha256Hex(entries.map(({ serial }) => `${serial}\n`).join(''))).toBe(expected.serialsSha256);
    expect(formatTime(crl.thisUpdate)).toBe(expected.thisUpdate);
    expect(crl.number?.toString() ?? null).toBe(expected.crlNumber);
    expect(crl.baseNumber !== undefined).toBe(expected.isDelta);
    for (const { serial, revokedAt, reason } of expected.samples) {
      expect(entries.find((entry) => entry.serial === BigInt(serial))).toMatchObject({
        revokedAt: new Date(revokedAt),
        reason: reason ?? 'unspecified',
      });
    }

    const stranger = publicKeyOf(readCertificates(newCa().der)[0]);
    if (expected.oddities.some((oddity) => oddity.startsWith('unsigned'))) {
      expect(() => isSignedBy(crl, stranger)).toThrow(expect.objectContaining({ code: 'UNSIGNED' }));
    } else {
      expect(isSignedBy(crl, stranger)).toBe(false);
    }
    if (expected.issuerCert) {
      expect(isSignedBy(crl, publicKeyOf(readCertificates(readFileSync(join(real, expected.issuerCert)))[0]))).toBe(
        true,
      );
    }
  });
});

describe.skipIf(!signed)('real PKCS#7 bundles', () => {
  test.each(manifestOf(signed)?.bundles ?? [])('$file', ({ file, certificates }) => {
    const hashes = readCertificates(readFileSync(join(signed, file))).map(({ der }) => sha256Hex(der));
    expect(hashes.sort()).toEqual(certificates.map(({ sha256 }) => sha256).sort());
  });
});
