import { readdirSync } from 'node:fs';
import { deflateRawSync } from 'node:zlib';
import { expect } from 'chai';
import { failure, MiB, MP4, refuses, useFolder } from '../support/helpers.ts';
import { isWindows } from '../support/unix.js';
import {
  archiveOf,
  asWindows,
  DOS,
  extraField,
  makeZip,
  namesOf,
  numbers,
  systemError,
  UTF8,
  withFileSystem,
} from './support.ts';

const zeros = Buffer.alloc(MiB);
const cutShort = (data) => deflateRawSync(data).subarray(0, -3);
const nesting = makeZip(['a', { name: 'empty.zip', data: makeZip([]), method: 0 }, 'b']);

describe('an unsafe or broken archive', () => {
  const path = useFolder();
  async function expectRefusal(archive, message) {
    await refuses(archive.extract(path('out')), 'BAD_ARCHIVE', message);
    expect(readdirSync(path())).to.eql([]);
  }

  for (const [what, zip, message] of [
    ['another kind of file', MP4, /not a ZIP/],
    ['no content', Buffer.alloc(0), /not a ZIP/],
    ['a ZIP that is cut short', makeZip(['a']).subarray(0, -1), /not a whole one/],
    [
      'a ZIP that is cut short just after a ZIP inside it',
      nesting.subarray(0, nesting.indexOf('PK\x05\x06') + 22),
      /not one whole ZIP/,
    ],
    ['two ZIPs in a row', Buffer.concat([makeZip(['a']), makeZip(['b'])]), /not one whole ZIP/],
    ['more entries than it counts', makeZip(['a', 'b'], { count: 1 }), /more than the 1 entries/],
    ['fewer entries than it counts', makeZip(['a'], { count: 2 }), /entry number 2/],
    ['strong encryption', ['a', { name: 'b', flags: 0x41 }], /number 2 .*strong encryption/],
    ['a path that climbs out', ['../evil'], /"..\/evil" has ".."/],
    ['a path that climbs out further in', ['a/../../evil'], /has ".."/],
    ['a path that climbs out with backslashes', ['a\\..\\..\\evil'], /has ".."/],
    ['an absolute path', ['/evil'], /"\/evil" has an absolute path/],
    ['a network path', ['\\\\host\\share\\evil'], /absolute path/],
    ['a drive letter', ['C:\\evil'], /drive letter/],
    ['a drive letter behind a dot', ['./C:evil'], /drive letter/],
    ['a NUL in a name', ['a.png\0.exe'], /"a.png\\u0000.exe" has a NUL/],
    ['a file with no name', ['.'], /no name/],
    ['an endless name', ['x'.repeat(5000)], /^The entry "x{200}…" has a name of more/],
    ['an endless depth', ['x/'.repeat(300)], /folders deep/],
    ['a name that is not the UTF-8 it claims', [{ name: Buffer.of(0xff) }], /marked as UTF-8/],
    [
      'one name twice',
      ['manifest.json', { name: 'manifest.json', data: 'another' }],
      /"manifest.json" is in the archive twice/,
    ],
    [
      'one name in two spellings',
      ['a/b', { name: '.\\a//b', data: 'another' }],
      /"a\/b" is in the archive twice/,
    ],
    ['a file and then a folder of one name', ['a', 'a/b'], /"a" is both/],
    ['a folder and then a file of one name', ['a/b/c', 'a'], /"a" is both/],
    ['a folder with data', [{ name: 'a/', data: 'hidden' }], /folder that has data/],
    ['entries that share data', ['a', { name: 'b', offset: 0 }], /"a" overlaps "b"/],
    [
      'data that runs into the next entry',
      [{ name: 'a', compressedSize: 20 }, 'b'],
      /"a" overlaps "b"/,
    ],
    [
      'data that runs into the directory',
      [{ name: 'a', compressedSize: 99 }],
      /overlaps the ZIP's directory/,
    ],
  ]) {
    it(`does not open with ${what}`, () => refuses(archiveOf(zip), 'BAD_ARCHIVE', message));
  }

  for (const [what, entry, message] of [
    ['a link', { mode: 0o120777, data: '..' }, /symbolic link/],
    ['a device', { mode: 0o020666, data: '' }, /device/],
    ['a FIFO', { mode: 0o010666, data: '' }, /FIFO/],
    ['a ZIP password', { flags: UTF8 | 1 }, /password/],
    ['an unknown method', { method: 14 }, /method 14/],
    ['a wrong checksum', { checksum: 1 }, /checksum/],
    ['a wrong checksum of nothing', { data: '', checksum: 1 }, /checksum/],
    ['fewer bytes than declared', { size: 8 }, /has 7 bytes, not the 8/],
    ['one byte more than declared', { size: 6 }, /more than the 6 bytes/],
    ['more stored bytes than declared', { size: 6, method: 0 }, /more than the 6 bytes/],
    ['a small bomb', { data: zeros, size: 0 }, /more than the 0 bytes/],
    ['a large bomb', { data: zeros, size: MiB / 2 }, /more than the 524288 bytes/],
    ['data that is not Deflate', { packed: Buffer.of(0xff, 0xff) }, /cannot be inflated/],
    ['short data that is cut', { packed: cutShort('content') }, /cannot be inflated/],
    ['long data that is cut', { data: zeros, packed: cutShort(zeros) }, /cannot be inflated/],
    ['a broken header', { signature: 'junk' }, /broken header/],
    ['a header that reaches into the next entry', { localExtraLength: 9 }, /overlaps what follows/],
  ]) {
    it(`lists ${what}, but neither reads nor extracts it`, async () => {
      const archive = await archiveOf(['first', { name: 'bad', ...entry }, 'last']);
      expect(namesOf(archive)).to.eql(['first', 'bad', 'last']);
      await refuses(archive.read('bad'), 'BAD_ARCHIVE', message);
      await expectRefusal(archive, RegExp(`"bad" .*${message.source}`));
      expect(String(await archive.read('last'))).to.equal('content');
    });
  }

  for (const [what, entry, count] of [
    ['names of one endless word', { name: '\u212b'.repeat(21_000), flags: 0, host: DOS }, 20],
    [
      'thousands of Unicode names for each entry',
      {
        name: 'x'.repeat(65_000),
        extra: Buffer.concat(Array(6500).fill(extraField(0x7075, numbers([1, 1], [5, 0])))),
        localExtra: Buffer.alloc(0),
      },
      60,
    ],
  ]) {
    it(`does not keep the process busy with ${what}`, async () => {
      const zip = makeZip(Array(count).fill(entry));
      const before = process.cpuUsage();
      await refuses(archiveOf(zip), 'BAD_ARCHIVE', /name of more than/);
      expect(process.cpuUsage(before).user / 1e6, 'seconds').to.be.below(2);
    });
  }

  it('is not read into a Buffer that cannot hold it', async () => {
    const extra = extraField(1, numbers([8, 2n ** 60n]));
    const archive = await archiveOf([{ name: 'a', size: 0xffffffff, extra }], {
      limits: { maxExtractedSize: Infinity },
    });
    await refuses(archive.read('a'), 'LIMIT_EXCEEDED', /createReadStream/);
  });

  it('is not extracted with a name that is too long for the file system', async () => {
    for (const name of ['x'.repeat(300), `${'x'.repeat(300)}/file`]) {
      const message = isWindows ? /Windows cannot hold/ : /file system cannot hold/;
      await expectRefusal(await archiveOf(['first', name]), message);
    }
  });

  it('is not extracted with names that the file system takes for one', async () => {
    const folding =
      (real) =>
      (file, ...rest) =>
        real(
          file.replace(/\.tmp[\\/].*/, (name) => name.normalize().toLowerCase()),
          ...rest,
        );
    for (const names of [
      ['manifest.json', 'MANIFEST.json'],
      ['caf\u00e9', 'cafe\u0301'],
      ['a/x', 'A/y'],
      ['a/x', 'A'],
    ]) {
      const archive = await archiveOf(names);
      await withFileSystem({ openSync: folding, mkdirSync: folding }, () =>
        expectRefusal(archive, /takes for that of another entry/),
      );
    }
  });

  it('is not blamed for a fault of the disk', async () => {
    const archive = await archiveOf(['a']);
    const openSync = () => () => {
      throw systemError('EDQUOT');
    };
    const error = await withFileSystem({ openSync }, () => failure(archive.extract(path('out'))));
    expect(error.code).to.equal('EDQUOT');
  });

  it('is not extracted on Windows with a name that means something else there', async () => {
    for (const name of [
      'NUL',
      'a/con.txt',
      'Aux .c',
      'COM1/x',
      'lpt²',
      'CONIN$',
      'file:stream',
      'dot.',
      'space /x',
      'what?',
      'bell\x07',
    ]) {
      const archive = await archiveOf([name]);
      await asWindows(() => expectRefusal(archive, /Windows cannot hold/));
    }
    const harmless = await archiveOf(['console.txt', 'com10', 'a.nul', '.git/x']);
    await asWindows(() => harmless.extract(path('out')));
    expect(readdirSync(path('out'))).to.have.length(4);
  });
});
