import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  askEveryReading,
  formatSerial,
  readSerial,
  serialFromBytes,
  serialToBytes,
} from '../../../src/pki/certificates/serial.js';
import { DerReader, readDer, Tag } from '../../../src/pki/der/reader.js';
import { element, oid, sequence, time } from '../../../src/pki/der/writer.js';
import { parseName } from '../../../src/pki/names/name.js';
import { encodeName } from '../../support/pki.js';
import { failure } from '../../support/service.js';

const settings = { seed: 690, numRuns: 500 };
const fromHex = (hex, decode) => readDer(Buffer.from(hex, 'hex'), 'sample', decode);

describe('the DER cursor', () => {
  test.each([
    ['3081020500', 'MALFORMED', /not minimal/],
    ['30800000', 'MALFORMED', /indefinite/],
    ['3085ffffffffff', 'MALFORMED', /over four bytes/],
    ['3084ffffffff', 'TRUNCATED', /declares 4294967295 bytes/],
    ['30020505', 'MALFORMED', /longer than what holds it at byte 2/],
    ['300000', 'MALFORMED', /trailing data at byte 2/],
    ['3100', 'MALFORMED', /tag 0x31 where 0x30/],
  ])('refuses %s', (hex, code, message) => {
    expect(() => fromHex(hex, (reader) => reader.sequence(() => reader.skipRest()))).toThrow(failure(code, message));
  });

  test('stops at depth 32, in DER and in BER', () => {
    const nested = (depth) => (depth === 0 ? Buffer.alloc(0) : sequence(nested(depth - 1)));
    const descend = (reader) => 1 + (reader.optional(Tag.Sequence, descend) ?? 0);
    expect(readDer(nested(32), 'sample', descend)).toBe(33);
    expect(() => readDer(nested(33), 'sample', descend)).toThrow(failure('LIMIT_EXCEEDED', /limit of 32/));
    expect(() => new DerReader(Buffer.from('3080'.repeat(100_000), 'hex'), 'sample', true).skip()).toThrow(
      failure('LIMIT_EXCEEDED'),
    );
  });

  test.each(['0.0', '1.2.840.113549.1.1.11', '2.999.1', '2.25.329800735698586629295641978511506172918'])(
    'reads back the OID %s',
    (dotted) => {
      expect(readDer(oid(dotted), 'sample', (reader) => reader.oid())).toBe(dotted);
    },
  );

  test('reads back any time as Date does', () => {
    const seconds = fc.oneof(
      fc.integer({ min: -62_167_219_200, max: 253_402_300_799 }),
      fc.integer({ min: -7e8, max: 3e9 }),
    );
    fc.assert(
      fc.property(
        fc.noBias(seconds),
        (value) => readDer(time(value * 1000), 'sample', (reader) => reader.time()) === value * 1000,
      ),
      settings,
    );
  });

  test.each([
    '230229000000Z',
    '231301000000Z',
    '230100000000Z',
    '230101240000Z',
    '2301010000Z',
    '230101000000+0100',
    '23010100000xZ',
  ])('refuses the time %s', (text) => {
    expect(() => readDer(element(Tag.UtcTime, Buffer.from(text)), 'sample', (reader) => reader.time())).toThrow(
      failure('MALFORMED', /date/),
    );
  });
});

describe('serials', () => {
  const parseSerial = (text) => readSerial(text).value;

  test('survive bytes and text', () => {
    fc.assert(
      fc.property(fc.bigInt(), (serial) => {
        expect([
          serialFromBytes(serialToBytes(serial)),
          parseSerial(formatSerial(serial)),
          parseSerial(String(serial)),
        ]).toEqual([serial, serial, serial]);
      }),
      settings,
    );
    expect([127n, 128n, -128n, -129n].map((serial) => serialToBytes(serial).toString('hex'))).toEqual([
      '7f',
      '0080',
      '80',
      'ff7f',
    ]);
  });

  test.each([
    ['1234', 1234n],
    ['0', 0n],
    ['0x0012', 0x12n],
    ['12:34', 0x1234n],
    ['1:a:ff', 0x010affn],
    ['12 34', 0x1234n],
    ['12e4', 0x12e4n],
    [' serial=1000\n', 0x1000n],
    ['\u200e00 9c 50', 0x9c50n],
  ])('%j is %i', (text, serial) => {
    expect(parseSerial(text)).toBe(serial);
  });

  test('bare digits with a leading zero are ambiguous, and other text is no serial', async () => {
    expect(() => parseSerial('0123')).toThrow(failure('AMBIGUOUS_SERIAL', /0x0123 for hex or 123 for decimal/));
    for (const text of ['', '0x', '12g', '1.5', '1,000', '+5', '1'.repeat(5000)])
      expect(() => parseSerial(text)).toThrow(failure('INVALID_SERIAL'));
    const readings = await Promise.all(
      ['0123', '7', 'ab'].map((text) => askEveryReading(text, async (serial) => String(serial))),
    );
    expect(readings.map((each) => each.map(({ answer }) => BigInt(answer)))).toEqual([[123n, 0x123n], [7n], [0xabn]]);
  });
});

describe('names', () => {
  const name = (...parts) => parseName(encodeName(...parts));

  test.each([
    ['Straße  CA', 'STRASSE ca ', true],
    ['Ｃａfe\u0301', 'café', true],
    ['soft\u00adhyphen\u00a0x', 'softhyphen x', true],
    ['ı', 'i', false],
    ['a b', 'ab', false],
  ])('%j and %j match: %s', (a, b, expected) => {
    expect(name(a).equals(name(b))).toBe(expected);
  });

  test('match across string types, but not across order or structure', () => {
    expect(name('Ab').equals(parseName(encodeName({ CN: Buffer.from('00610042', 'hex') }, Tag.BmpString)))).toBe(true);
    expect(name({ O: 'a', CN: 'b' }).equals(name({ CN: 'b', O: 'a' }))).toBe(false);
    expect(name({ O: 'a', CN: 'b' }).equals(name({ O: 'a",2.5.4.3="b' }))).toBe(false);
  });

  test('print as RFC 4514 says, with nothing that could move a cursor', () => {
    expect(`${name({ C: 'US', O: 'A, Inc.', CN: '#1\x1b[2J\n' })}`).toBe('CN=\\#1\\1b[2J\\0a,O=A\\, Inc.,C=US');
  });
});
