// ZIPs as people make them, and ours as their tools read it.
import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { expect } from 'chai';
import { decryptFile } from 'sealpack';
import { encryptDirectory } from 'sealpack/zip';
import { MiB, plaintext, refuses, useFolder } from '../support/helpers.ts';
import { needs } from '../support/needs.ts';
import { isWindows, needsUnix } from '../support/unix.js';
import {
  archiveOf,
  DESCRIPTOR,
  DOS,
  extraField,
  key,
  makeZip,
  namesOf,
  numbers,
  readTree,
  to,
  UNIX,
  writeTree,
} from './support.ts';

const TREE = {
  'manifest.json': '{"version":2}',
  'bin/run.sh': '#!/bin/sh\n',
  'empty/': '',
  nothing: '',
  '图片/café.txt': 'text '.repeat(MiB / 4),
  'noise.bin': plaintext(MiB + 1).toString('latin1'),
};

describe('a ZIP', () => {
  const path = useFolder();
  const env = { ...process.env, LC_ALL: 'C.UTF-8' };
  const sh = (line, folder = 'in') =>
    execFileSync('sh', ['-ec', line], { cwd: path(folder), env, maxBuffer: 8 * MiB });

  async function extracted(zip, options) {
    await (await archiveOf(zip, options)).extract(path('out'));
    return readTree(path('out'));
  }

  /** A suite for a program: `makers` are lines that print a ZIP, and `reader` unpacks ours. */
  function describeTool(name, probe, makers, reader, more) {
    describe(`and ${name}`, () => {
      needsUnix();
      before(function () {
        needs(this, name, spawnSync('sh', ['-c', probe]).status === 0);
      });
      beforeEach(() => {
        writeTree(path('in'), TREE);
        chmodSync(path('in/bin/run.sh'), 0o755);
      });

      for (const line of makers) {
        it(`opens from: ${line}`, async () => expect(await extracted(sh(line))).to.eql(TREE));
      }

      it(`is read back by: ${reader}`, async () => {
        await encryptDirectory(path('in'), path('sealed'), { to });
        await decryptFile(path('sealed'), path('ours.zip'), { key });
        mkdirSync(path('out'));
        sh(reader, 'out');
        expect(readTree(path('out'))).to.eql(TREE);
      });
      more?.();
    });
  }

  describeTool(
    'Info-ZIP',
    'zip -v && unzip -v',
    [
      'zip -qr - . | cat',
      'zip -qr0 -fz ../z.zip . && cat ../z.zip',
      'echo A comment | zip -qrz ../z.zip . && cat ../z.zip',
    ],
    'unzip -q ../ours.zip && test -x bin/run.sh',
    () => {
      it('keeps the time and the executable bit', async () => {
        await extracted(sh('touch -t 202103040506.07 bin/run.sh && zip -qr - bin'));
        expect(statSync(path('out/bin/run.sh')).mtime).to.eql(new Date(2021, 2, 4, 5, 6, 7));
        expect(statSync(path('out/bin/run.sh')).mode & 0o100).to.equal(0o100);
      });

      it('opens with what was piped in as a file', async () => {
        expect(await extracted(sh('echo piped | zip -q ../z.zip - && cat ../z.zip'))).to.eql({
          '-': 'piped\n',
        });
      });

      // Into a file: some versions of zip write no link to a pipe.
      const zipped = (flags) => sh(`zip -q ../z.zip ${flags} && cat ../z.zip`);

      it('is refused with a password', () =>
        refuses(extracted(zipped('-P secret manifest.json')), 'BAD_ARCHIVE', /password/));

      it('is refused in parts, as a split ZIP', async () => {
        sh('zip -q -s 600k ../z.zip noise.bin');
        for (const part of ['z.z01', 'z.zip']) {
          await refuses(archiveOf(sh(`cat ../${part}`)), 'BAD_ARCHIVE', /one part of a split ZIP/);
        }
      });

      it('is refused with a link', async () => {
        symlinkSync('nothing', path('in/link'));
        await refuses(extracted(zipped('-y link')), 'BAD_ARCHIVE', /link/);
      });

      it('is refused with bzip2', async function () {
        // It is an option of zip's build.
        if (!/BZIP2_SUPPORT/.test(sh('zip -v'))) this.skip();
        writeFileSync(path('in/text'), 'text '.repeat(100));
        await refuses(extracted(zipped('-Z bzip2 text')), 'BAD_ARCHIVE', /method 12/);
      });
    },
  );

  describeTool(
    'Python',
    'python3 -c "import zipfile, zlib"',
    [
      'python3 -m zipfile -c /dev/stdout * | cat',
      `python3 -c "import shutil; shutil.make_archive('../z', 'zip')" && cat ../z.zip`,
    ],
    'python3 -m zipfile -e ../ours.zip .',
  );

  // Its name depends on how it was packaged.
  const sevenZip = '$(command -v 7zz || command -v 7z)';
  describeTool(
    '7-Zip',
    `${sevenZip} i`,
    [`${sevenZip} a -mm=Deflate64 -mx1 ../z.zip . > ../log && cat ../z.zip`],
    `${sevenZip} x ../ours.zip`,
  );

  // From stdin, jar reads a ZIP as a stream, without its directory.
  describeTool("Java's jar", 'jar --version', ['jar cM .'], 'jar x < ../ours.zip');

  it('opens from Windows Explorer: no modes, a DOS folder bit, times of NTFS', async () => {
    const time = new Date('2020-05-06T07:08:09Z');
    const ticks = BigInt(time.getTime() + 11644473600000) * 10000n;
    const extra = extraField(0x000a, numbers([4, 0], [2, 1], [2, 24], [8, ticks], [8, 0], [8, 0]));
    const windows = { host: DOS, flags: 0, dos: 0x20, extra };
    const tree = await extracted([
      { ...windows, name: 'New folder/a.txt' },
      { ...windows, name: 'New folder/', dos: 0x10, method: 0 },
      { ...windows, name: 'bare', data: '', dos: 0x10, method: 0 },
    ]);
    expect(tree).to.eql({ 'New folder/a.txt': 'content', 'bare/': '' });
    expect(statSync(path('out/New folder')).mtime).to.eql(time);
  });

  it('opens from PowerShell: backslashes, and an empty file that is called deflated', async () => {
    const entries = [
      { name: 'skin\\css\\a.css' },
      { name: 'skin\\empty\\' },
      { name: 'skin\\nothing', data: '', packed: Buffer.alloc(0) },
    ].map((entry) => ({ ...entry, host: DOS, flags: 0 }));
    expect(namesOf(await archiveOf(entries))).to.eql([
      'skin/css/a.css',
      'skin/empty/',
      'skin/nothing',
    ]);
    expect(await extracted(entries)).to.eql({
      'skin/css/a.css': 'content',
      'skin/empty/': '',
      'skin/nothing': '',
    });
  });

  it('opens from macOS: descriptors, decomposed UTF-8 with no flag, and __MACOSX', async () => {
    const names = ['skin/cafe\u0301.txt', '__MACOSX/skin/._cafe\u0301.txt'];
    if (!isWindows) names.push('skin/Icon\r');
    const entries = names.map((name) => ({
      name,
      flags: DESCRIPTOR,
      mode: 0o100644,
      extra: extraField(0x5855, Buffer.alloc(8)),
      localExtra: extraField(0x5855, Buffer.alloc(12)),
    }));
    expect(await extracted(entries)).to.have.keys(names);
  });

  it('opens with an entry for its root, dots in its paths, a folder twice and a long comment', async () => {
    const zip = makeZip(['/', './', './a/', 'a/', './a/./b'], { comment: 'x'.repeat(65535) });
    expect(await extracted(zip)).to.eql({ 'a/b': 'content' });
  });

  it('opens with the digital signature that PKZIP puts after its directory', async () => {
    const zip = makeZip(['a']);
    const signature = Buffer.from('PK\x05\x05\x03\x00sig');
    const signed = Buffer.concat([zip.subarray(0, -22), signature, zip.subarray(-22)]);
    signed.writeUInt32LE(zip.readUInt32LE(zip.length - 10) + signature.length, signed.length - 10);
    expect(await extracted(signed)).to.eql({ a: 'content' });
  });

  describe('with names that have no flag', () => {
    const unmarked = (bytes, host = DOS, more = {}) => ({ name: bytes, flags: 0, host, ...more });
    const hex = (text) => Buffer.from(text, 'hex');

    for (const [nameEncoding, bytes, name] of [
      ['gbk', 'd6f7cce22e637373', '主题.css'],
      // These bytes are also valid UTF-8.
      ['gbk', 'cdbcc6ac2fc4bfc2bc', '图片/目录'],
      // The second byte of 表 is that of a backslash.
      ['shift_jis', '955c8ea65c61', '表示/a'],
      ['ibm866', '92a5aca0', 'Тема'],
      ['cp437', '63616682', 'café'],
      ['CP850', '739b6e', 'søn'],
      ['cp852', '9da264ab', 'Łódź'],
    ]) {
      it(`asks for the code page of ${name}, and reads it as ${nameEncoding}`, async () => {
        const entries = ['ascii', 'märked', unmarked(hex(bytes))];
        await refuses(archiveOf(entries), 'BAD_ARCHIVE', /legacy code page.*"nameEncoding"/);
        expect(namesOf(await archiveOf(entries, { nameEncoding }))).to.eql([
          'ascii',
          'märked',
          name,
        ]);
      });
    }

    it('refuses a code page that the names are not in', async () => {
      const opening = archiveOf([unmarked(hex('63616682'))], { nameEncoding: 'gbk' });
      await refuses(opening, 'BAD_ARCHIVE', /cannot be read in the given "nameEncoding"/);
    });

    it("refuses, and does not garble, a name that Node's decoder lacks", async () => {
      // Windows has 똠 in its Korean code page. Node's euc-kr makes a control character of it.
      const opening = archiveOf([unmarked(hex('8c63b9e6'))], { nameEncoding: 'euc-kr' });
      expect(await opening.then(namesOf, ({ code }) => [code])).to.be.deep.oneOf([
        ['똠방'],
        ['ERR_SEALPACK_BAD_ARCHIVE'],
      ]);
    });

    it('does not take a name for UTF-8 because a stale Unicode name is beside it', async () => {
      const extra = extraField(
        0x7075,
        Buffer.concat([numbers([1, 1], [4, 0]), Buffer.from('old')]),
      );
      const entries = [unmarked(hex('cdbcc6ac'), DOS, { extra })];
      await refuses(archiveOf(entries), 'BAD_ARCHIVE', /nameEncoding/);
      expect(namesOf(await archiveOf(entries, { nameEncoding: 'gbk' }))).to.eql(['图片']);
    });

    it('reads UTF-8 from any system', async () => {
      const names = ['café.txt', 'Übung', '主题/图片.png', 'Тема', '🎨'];
      for (const host of [DOS, UNIX]) {
        expect(namesOf(await archiveOf(names.map((name) => unmarked(name, host))))).to.eql(names);
      }
    });

    it("reads UTF-8 from Unix even where a code page is given for others' sake", async () => {
      expect(namesOf(await archiveOf([unmarked('主题', UNIX)], { nameEncoding: 'gbk' }))).to.eql([
        '主题',
      ]);
    });

    it('takes the Unicode name that WinZip adds, unless it is stale, and checks it', async () => {
      const legacy = hex('d6f7cce2');
      function withUnicodeName(name, checksum = crc32(legacy)) {
        const extra = extraField(
          0x7075,
          Buffer.concat([numbers([1, 1], [4, checksum]), Buffer.from(name)]),
        );
        return archiveOf([unmarked(legacy, DOS, { extra })]);
      }
      expect(namesOf(await withUnicodeName('主题'))).to.eql(['主题']);
      await refuses(withUnicodeName('主题', 1), 'BAD_ARCHIVE', /nameEncoding/);
      await refuses(withUnicodeName('../evil'), 'BAD_ARCHIVE', /has ".."/);
    });
  });
});
