// What real tools write beyond the specification, and what only looks like it.
import { statSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import zlib, { crc32, deflateRawSync } from 'node:zlib';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { openArchive } from 'sealpack/zip';
import {
  expectBytes,
  failure,
  flip,
  MiB,
  plaintext,
  refuses,
  useFolder,
} from '../support/helpers.ts';
import { needsUnix } from '../support/unix.js';
import { dataOf, deflate64 } from './deflate64.ts';
import {
  archiveOf,
  DOS,
  extraField,
  key,
  makeZip,
  namesOf,
  numbers,
  readTree,
  to,
} from './support.ts';

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1')));
const LAUNCHER = '#!/bin/sh\nexec java -jar "$0" "$@"\n';

/** Changes a number in the last record of a ZIP that has no comment. */
function withEnd(zip, place, ...fields) {
  const copy = Buffer.from(zip);
  numbers(...fields).copy(copy, zip.length - 22 + place);
  return copy;
}

/** Moves the numbers of the last record into those of ZIP64. */
function asZip64(zip) {
  const at = zip.length - 22;
  const [count, length, offset] = [10, 12, 16].map((place, index) => [
    8,
    zip.readUIntLE(at + place, index === 0 ? 2 : 4),
  ]);
  const record = numbers([8, 44], [2, 45], [2, 45], [8, 0], count, count, length, offset);
  const locator = numbers([4, 0], [8, at], [4, 1]);
  const end = join('PK\x05\x06', '\xff'.repeat(16), '\0\0');
  return join(zip.subarray(0, at), 'PK\x06\x06', record, 'PK\x06\x07', locator, end);
}

describe('a ZIP from the real world', () => {
  const path = useFolder();
  async function extracted(zip, options) {
    await (await archiveOf(zip)).extract(path('out'), options);
    return readTree(path('out'));
  }

  describe('with odd attributes', () => {
    it('has a folder wherever a name ends in a slash', async () => {
      const modes = [0o177777, 0o020755, 0o120777, 0o100644];
      const entries = modes.map((mode, index) => ({ name: `${index}/`, mode }));
      expect(await extracted(entries)).to.eql({ '0/': '', '1/': '', '2/': '', '3/': '' });
    });

    it('has a file wherever there is data, and takes no permissions from a mode of -1', async () => {
      needsUnix();
      const entries = [0o177777, 0o020620, 0o140777].map((mode) => ({ name: `${mode}`, mode }));
      expect(Object.values(await extracted(entries))).to.eql(Array(3).fill('content'));
      expect(statSync(path('out', entries[0].name)).mode & 0o111).to.equal(0);
    });

    for (const [what, traits] of [
      ["a file's mode beside the folder bit of DOS", { mode: 0o100644, dos: 0x10 }],
      ['the same from Windows', { host: DOS, mode: 0o100644, dos: 0x10 }],
      ['every bit set', { host: DOS, mode: 0xffff, dos: 0xffff }],
    ]) {
      it(`keeps an empty file a file, with ${what}`, async () => {
        expect(await extracted([{ name: 'a', data: '', ...traits }])).to.eql({ a: '' });
      });
    }

    for (const mark of [{ mode: 0o040755 }, { host: DOS, dos: 0x10 }]) {
      it(`believes ${JSON.stringify(mark)} of an empty entry only if no file has it`, async () => {
        const [folder, empty] = ['a', 'a/__init__.py'].map((name) => ({ name, data: '', ...mark }));
        expect(namesOf(await archiveOf([folder, 'b']))).to.eql(['a/', 'b']);
        const tree = await extracted([folder, empty, { name: 'b', ...mark }]);
        expect(tree).to.eql({ 'a/__init__.py': '', b: 'content' });
        const deep = await archiveOf([folder, { name: 'a/b/c', ...mark }]);
        expect(namesOf(deep)).to.eql(['a/', 'a/b/c']);
      });
    }
  });

  describe('has its time', () => {
    const seconds = (time) => [4, (Date.parse(time) / 1000) >>> 0];
    const infoZip = (time) => extraField(0x5455, numbers([1, 1], seconds(time)));
    const macOs = (time) => extraField(0x5855, numbers([4, 1], seconds(time)));
    const [THEN, LATE, EARLY] = ['2021-03-03T20:06:08Z', '2040-01-02T03:04:07Z', '1903-11-27'];
    const noNtfs = extraField(0x000a, numbers([4, 0], [2, 1], [2, 24], [8, 0], [8, 0], [8, 0]));
    const ofDos = new Date(2024, 2, 1, 12);

    for (const [what, extra, time, year] of [
      ['from the field of macOS', macOs(THEN), THEN],
      ["from Info-ZIP's field before that one", join(macOs(EARLY), infoZip(THEN)), THEN],
      ['after 2038', infoZip(LATE), LATE, 2040],
      ['after 2038 from macOS', macOs(LATE), LATE, 2040],
      ['before 1970', infoZip(EARLY), EARLY, 1980],
      [
        'from DOS if the fields are blank',
        join(noNtfs, extraField(0x5855, Buffer.alloc(8))),
        ofDos,
      ],
      ['from DOS if a field overruns', infoZip(THEN).subarray(0, -1), ofDos],
      ['from a field before bytes that are none', join(infoZip(THEN), 'junk!'), THEN],
    ]) {
      it(what, async () => {
        const archive = await archiveOf([{ name: 'a', extra, year }]);
        expect(archive.entries[0].modified).to.eql(new Date(time));
        expect(String(await archive.read('a'))).to.equal('content');
      });
    }
  });

  describe('among other bytes', () => {
    const zip = makeZip(['a', 'b/c']);
    const nested = makeZip(['first', { name: 'inner.jar', data: zip, method: 0 }, 'last']);
    const afterInner = nested.indexOf(zip) + zip.length;
    const tarHeader = join('theme.zip'.padEnd(257, '\0'), 'ustar'.padEnd(255, '\0'));
    const locator = asZip64(zip).subarray(-42, -22);
    const inComment = withEnd(join(zip, zip.subarray(-22), '!'), -3, [2, 23]);

    for (const [what, bytes] of [
      ["bsdtar's padding", join(zip, Buffer.alloc(10240 - zip.length))],
      ['a line end after it', join(zip, '\r\n')],
      ['a comment, and bytes after that', join(makeZip(['a', 'b/c'], { comment: 'note' }), 'x')],
      ['a signature in its comment', makeZip(['a', 'b/c'], { comment: 'PK\x05\x06'.repeat(9) })],
      ['a launcher before it', join(LAUNCHER, zip)],
      [
        'a program that knows the signatures',
        join('MZ=PK\x03\x04t\x0b=PK\x05\x06', plaintext(MiB), zip),
      ],
      ['bytes around ZIP64', join(LAUNCHER, asZip64(zip), '\n')],
      ['a wrong length of its directory', withEnd(zip, 12, [4, 1])],
    ]) {
      it(`opens with ${what}`, async () => {
        expect(await extracted(bytes)).to.eql({ a: 'content', 'b/c': 'content' });
      });
    }

    it('opens with a stored file that poses as its last record', async () => {
      const around = (data) => makeZip([{ name: 'a', data, method: 0 }]);
      const empty = makeZip([]);
      const rest = around(empty).length - around(empty).indexOf(empty) - empty.length;
      expect(namesOf(await archiveOf(around(withEnd(empty, 20, [2, rest]))))).to.eql(['a']);
    });

    it('opens as the outer of two, with padding', async () => {
      const archive = await archiveOf(join(LAUNCHER, nested, '\0\0'));
      expect(namesOf(archive)).to.eql(['first', 'inner.jar', 'last']);
    });

    for (const [what, bytes, message] of [
      ['another ZIP before it', join(nested, zip), /bytes precede the ZIP, .* entries of another/],
      ['the start of another after it', join(zip, nested.subarray(0, 40)), /another ZIP follows/],
      ['an empty ZIP after it', join(zip, makeZip([])), /precede the ZIP, which is empty/],
      ['a second last record in its comment', inComment, /its comment has another/],
      ['a ZIP64 locator that leads elsewhere', withEnd(asZip64(zip), -12, [8, 0]), /locator/],
      ['a ZIP64 locator in its last entry', makeZip([{ name: 'a', extra: locator }]), /locator/],
      ['a tar archive around it', join(tarHeader, zip, Buffer.alloc(1024)), /in a tar archive/],
      ['its start missing', zip.subarray(40), /40 bytes are missing.*join them/],
      ['only the first part of a split', join('PK\x07\x08', zip.subarray(0, 60)), /split ZIP/],
      ['only the last part of a split', withEnd(zip, 4, [2, 1], [2, 1]), /split ZIP/],
    ]) {
      it(`is refused with ${what}`, () => refuses(archiveOf(bytes), 'BAD_ARCHIVE', message));
    }

    it('never opens as the ZIP inside it, wherever it is cut after that', async () => {
      for (let length = afterInner; length < nested.length; length += 3) {
        await refuses(archiveOf(join(LAUNCHER, nested.subarray(0, length))), 'BAD_ARCHIVE');
      }
    });
  });

  describe('with one file twice', () => {
    it('has it once, however each copy is spelt and packed', async () => {
      const entries = ['a/b', 'c', { name: './a\\b', method: 0 }, 'a/b'];
      expect(namesOf(await archiveOf(entries))).to.eql(['a/b', 'c']);
      expect(await extracted(entries)).to.eql({ 'a/b': 'content', c: 'content' });
    });

    it('is refused if the bytes differ, although size and checksum are the same', async () => {
      // Data that is followed by its own CRC-32 always has the same CRC-32.
      const [first, second] = ['good', 'evil'].map((text) => join(text, numbers([4, crc32(text)])));
      expect(crc32(first)).to.equal(crc32(second));
      const entries = [first, second].map((data) => ({ name: 'a', data }));
      await refuses(archiveOf(entries), 'BAD_ARCHIVE', /"a" is in the archive twice.*not the same/);
    });

    it('is refused if one copy is a link, is executable or has a password', async () => {
      for (const traits of [{ mode: 0o120644 }, { mode: 0o100755 }, { flags: 1 }]) {
        await refuses(archiveOf(['a', { name: 'a', ...traits }]), 'BAD_ARCHIVE', /twice/);
      }
    });

    it('lets the process go on while it compares them, and heeds a signal', async () => {
      const data = Buffer.alloc(MiB / 4);
      const copy = { name: 'a', data: '', size: data.length, checksum: crc32(data) };
      const zip = makeZip(Array(1000).fill({ ...copy, packed: deflateRawSync(data) }));
      const stop = new AbortController();
      let inflated = 0;
      const { inflateRawSync } = zlib;
      zlib.inflateRawSync = (...args) => {
        if (inflated++ === 0) setImmediate(() => stop.abort());
        return inflateRawSync(...args);
      };
      syncBuiltinESMExports();
      const error = await failure(archiveOf(zip, { signal: stop.signal })).finally(() => {
        zlib.inflateRawSync = inflateRawSync;
        syncBuiltinESMExports();
      });
      expect(error).to.equal(stop.signal.reason);
      expect(inflated).to.be.within(1, 999);
    });

    it('inflates no more to compare them than the limit allows', () =>
      refuses(archiveOf(['a', 'a'], { limits: { maxExtractedSize: 13 } }), 'LIMIT_EXCEEDED'));
  });

  describe('with more entries than 16 bits can count', () => {
    /** One folder, so many times. Each has a header and a record of its own. */
    function folders(total, count) {
      const one = makeZip([{ name: 'a/', method: 0 }]);
      const [header, record] = [one.subarray(0, 32), one.subarray(32, -22)];
      const records = Buffer.alloc(total * record.length, record);
      for (let index = 0; index < total; index++) {
        records.writeUInt32LE(index * header.length, index * record.length + 42);
      }
      const zip = join(Buffer.alloc(total * header.length, header), records, one.subarray(-22));
      return withEnd(
        zip,
        8,
        [2, count],
        [2, count],
        [4, records.length],
        [4, total * header.length],
      );
    }

    it('opens if the count has wrapped or stopped, within the limit', async function () {
      this.timeout(60_000);
      for (const count of [2, 0xffff]) {
        expect((await archiveOf(folders(65_538, count))).entries.length).to.equal(65_538);
      }
      const limited = archiveOf(folders(65_538, 2), { limits: { maxEntries: 10 } });
      await refuses(limited, 'LIMIT_EXCEEDED', /at least 11/);
    });
  });

  describe('with Deflate64', () => {
    const noise = plaintext(60_000);
    // Lengths and distances that Deflate does not have.
    const steps = [noise, [65_538, 60_000], [259, 32_769], 'end', [3, 65_536]];
    const entryOf = (parts, more) => ({
      name: 'a',
      method: 9,
      data: dataOf(parts),
      packed: deflate64(parts),
      ...more,
    });

    it('reads long matches from far back, in several entries at once', async () => {
      const entries = ['a', 'b', 'c', 'd', 'e'].map((name) => entryOf(steps, { name }));
      const archive = await archiveOf(entries);
      for (const data of await Promise.all(entries.map(({ name }) => archive.read(name)))) {
        expectBytes(data, entries[0].data);
      }
    });

    it('extracts an empty file and a short one', async () => {
      const entries = [entryOf([]), entryOf(['ab', [4, 2]], { name: 'b' })];
      expect(await extracted(entries)).to.eql({ a: '', b: 'ababab' });
    });

    for (const [what, more, message] of [
      ['data that is cut', { packed: deflate64(steps).subarray(0, -4) }, /be inflated/],
      ['data that is none', { packed: Buffer.of(0xff, 0xff) }, /cannot be inflated/],
      ['more bytes than declared', { size: 10 }, /more than the 10 bytes|cannot be inflated/],
      [
        'a size beyond all',
        { size: 0xffffffff, extra: extraField(1, numbers([8, 2n ** 60n])) },
        /be inflated/,
      ],
      ['a wrong checksum', { checksum: 1 }, /checksum/],
    ]) {
      it(`refuses ${what}`, async () => {
        const limits = { maxExtractedSize: Infinity };
        const archive = await archiveOf([entryOf(steps, more)], { limits });
        await refuses(archive.extract(path('out')), 'BAD_ARCHIVE', message);
      });
    }

    it('leaves an error of the package what it is', async () => {
      const zip = makeZip([entryOf(steps), { name: 'b', data: plaintext(MiB), method: 0 }]);
      const archive = await openArchive(flip(await encrypt(zip, { to }), 40_000), { key });
      await refuses(archive.read('a'), 'BODY_TAMPERED');
    });
  });
});
