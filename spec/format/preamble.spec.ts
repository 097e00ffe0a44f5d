import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { DecryptStream, encrypt, HeaderParserStream, readHeader } from 'sealpack';
import { classicFile } from '../support/classic.ts';
import { expectCode, MP4, refuses, ZIP } from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';

const binary = (text) => Buffer.from(text.padEnd(24, '\x01'), 'latin1');
const theme = await encrypt('x', { to, flag: 'THEME' });
const hex = (field) => field.toString('hex');

describe('the first 24 bytes', () => {
  const WRONG = [
    ['a ZIP archive', ZIP],
    ['an MP4 video', MP4],
    ['a QuickTime video', binary('\0\0\0\x14ftypqt  ')],
    ['plain text', Buffer.from('Dear team, here is the new theme.')],
    ['plain text', Buffer.from('THEME 00000 is what we call it')],
    ['plain text', Buffer.from('Это просто текст, а не пакет')],
    ['a gzip file', gzipSync('0123456789')],
    ['an HTML page', Buffer.from('\n<!DOCTYPE html><title>Sign in</title>')],
    ['an XML document', Buffer.from('<?xml version="1.0" encoding="UTF-8"?><Error>')],
    ['an XML document', Buffer.from('\ufeff<?xml version="1.0" encoding="utf-8"?><Error>')],
    ['an XML document', Buffer.from('<Error><Code>AccessDenied</Code></Error>')],
    ['a JSON document', Buffer.from('{"message":"Missing Authentication Token"}')],
    ['a JSON document', Buffer.from('{\n  "error": {\n    "code": 404 } }')],
    ['a JSON document', Buffer.from('[{"errorCode":"NOT_FOUND"}]')],
    ['plain text', Buffer.from('{name} is a placeholder for you')],
    ['a PNG image', binary('\x89PNG\r\n\x1a\n')],
    ['a PEM key or certificate', Buffer.from(to)],
    ['UTF-16 text', Buffer.from('\ufeffJust some notes', 'utf16le')],
    ["a package that a shell's > turned into UTF-16", Buffer.from(`\ufeff${theme}`, 'utf16le')],
    ['a package that was decoded as text', Buffer.from(theme.toString())],
    ['a file in the classic layout', classicFile(ZIP, to, { encode: hex })],
    ['a file in the classic layout', classicFile(ZIP, to, { encode: hex, flag: 'THEME\0\0\0' })],
    ['some other kind of file', Buffer.alloc(24)],
  ];
  for (const [look, bytes] of WRONG) {
    it(`refuse ${look} by name, without waiting for more`, async () => {
      for (const stream of [
        new HeaderParserStream({ flag: 'THEME' }),
        new DecryptStream({ key, flag: 'THEME' }),
      ]) {
        stream.write(bytes.subarray(0, 24));
        const [error] = await once(stream, 'error');
        expect(expectCode(error, 'NOT_A_PACKAGE').message).to.include(
          `This is ${look}, not a THEME package.`,
        );
      }
    });
  }

  it('start with the padded flag and the extra length in hex', async () => {
    const { headerLength } = await readHeader(theme);
    const extra = (headerLength - 16).toString(16).padStart(8, '0');
    expect(theme.toString('latin1', 0, 24)).to.equal(`THEME\0\0\0${extra}\x89sealpk\x01`);
  });

  it('tell a short file of another kind from a package that was cut', async () => {
    await refuses(readHeader(Buffer.alloc(0)), 'NOT_A_PACKAGE', /empty/);
    for (const text of ['{}', '{"a":1}', '{"error":"gone"}']) {
      await refuses(readHeader(Buffer.from(text)), 'NOT_A_PACKAGE', /JSON.*Download it again/);
    }
    for (const text of ['hello', 'hello, world', 'SEALPACK0000 and', 'SEALPACK00000100 no']) {
      await refuses(readHeader(Buffer.from(text)), 'NOT_A_PACKAGE', /plain text/);
    }
    for (let length = 1; length < 30; length++) {
      await refuses(readHeader(theme.subarray(0, length), { flag: 'THEME' }), 'TRUNCATED');
    }
    await refuses(readHeader(theme.subarray(0, 6)), 'TRUNCATED');
  });

  const patched = (at, text) => Buffer.from(theme).fill(text, at, at + text.length, 'latin1');

  it('name both flags when the flag is wrong, and take any of a list', async () => {
    await refuses(
      readHeader(theme, { flag: ['FONT', 'THEMES'] }),
      'WRONG_FLAG',
      /a THEME package, not a FONT or THEMES/,
    );
    expect((await readHeader(theme, { flag: ['FONT', 'THEME'] })).flag).to.equal('THEME');
  });

  it('refuse a later version', async () => {
    await refuses(readHeader(patched(23, '\x02')), 'UNSUPPORTED_VERSION', /version 2/);
  });

  it('allow one spelling of the flag and of the length', async () => {
    const spellings = [
      [0, '\0'],
      [5, ' '],
      [7, 'X'],
      [1, '\x1b'],
      [8, ' '],
      [8, '0x'],
      [14, 'AB'],
      [8, '00000007'],
    ];
    for (const [at, text] of spellings) {
      await refuses(readHeader(patched(at, text).subarray(0, 24)), 'MALFORMED_HEADER');
    }
  });
});
