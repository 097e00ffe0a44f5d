import { writeFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { openArchive } from 'sealpack/zip';
import { openIn } from '../support/descriptors.ts';
import {
  expectBytes,
  expectCode,
  failure,
  flip,
  MiB,
  plaintext,
  refuses,
  SEALED_SEGMENT,
  useFolder,
} from '../support/helpers.ts';
import { signedBy, signWith, stranger } from '../support/keys.ts';
import { needsUnix } from '../support/unix.js';
import { archiveOf, key, makeZip, namesOf, numbers, to } from './support.ts';

const noise = plaintext(4 * MiB);
const zip = makeZip([
  { name: 'stored', data: noise, method: 0 },
  { name: 'manifest.json', data: '{"version":2}' },
  'images/',
  { name: 'images/deflated', data: noise.subarray(0, 2 * MiB) },
]);
const signed = await encrypt(zip, { to, signWith, metadata: { v: 2 } });

/** A source that counts what is read of it. */
function counting(bytes) {
  const source = {
    size: bytes.length,
    fetched: 0,
    read(offset, length) {
      source.fetched += length;
      return bytes.subarray(offset, offset + length);
    },
  };
  return source;
}

describe('openArchive', () => {
  const path = useFolder();

  it('gives the header and the entries', async () => {
    const { header, entries } = await openArchive(signed, { key, signedBy });
    expect(header.metadata).to.eql({ v: 2 });
    const modified = new Date(2024, 2, 1, 12);
    expect(entries.slice(1, 3)).to.eql([
      { name: 'manifest.json', size: 13, isDirectory: false, modified },
      { name: 'images/', size: 0, isDirectory: true, modified },
    ]);
    expect(entries).to.be.frozen;
    expect(entries[0]).to.be.frozen;
  });

  it('reads entries whole or as streams, several at once', async () => {
    const archive = await openArchive(new Blob([signed]), { key, signedBy });
    const [manifest, stored, deflated] = await Promise.all([
      archive.read('manifest.json'),
      buffer(archive.createReadStream('stored')),
      archive.read('images/deflated'),
    ]);
    expect(String(manifest)).to.equal('{"version":2}');
    expectBytes(stored, noise);
    expectBytes(deflated, noise.subarray(0, 2 * MiB));
  });

  it('fetches only the end and the entry, for a small entry of a signed package', async () => {
    const source = counting(signed);
    await (await openArchive(source, { key, signedBy })).read('manifest.json');
    expect(source.fetched).to.be.below(1.1 * MiB);
  });

  it('fetches a package about once to extract it', async () => {
    const entries = Array.from({ length: 100 }, (_, index) => ({
      name: `${index}`,
      data: noise.subarray(0, 50_000),
      method: 0,
    }));
    const source = counting(await encrypt(makeZip(entries), { to, signWith }));
    await (await openArchive(source, { key, signedBy })).extract(path('out'));
    expect(source.fetched).to.be.below(source.size + 0.6 * MiB);
  });

  it('fetches a segment once for many small entries that are read at once', async () => {
    const names = Array.from({ length: 100 }, (_, index) => `${index}`);
    const entries = [
      ...names.map((name) => ({ name, data: name, method: 0 })),
      { name: 'large', data: noise, method: 0 },
    ];
    const source = counting(await encrypt(makeZip(entries), { to, signWith }));
    const archive = await openArchive(source, { key, signedBy });
    source.fetched = 0;
    expect((await Promise.all(names.map((name) => archive.read(name)))).map(String)).to.eql(names);
    expect(source.fetched).to.equal(SEALED_SEGMENT);
  });

  it('says which file is missing, from a stream too', async () => {
    const archive = await archiveOf(['a', 'sub/']);
    await refuses(archive.read('manifest.json'), 'BAD_ARCHIVE', /no file "manifest.json"/);
    await refuses(buffer(archive.createReadStream('sub/')), 'BAD_ARCHIVE', /no file "sub\/"/);
    expect(() => archive.createReadStream(archive.entries[0])).to.throw(TypeError);
  });

  it("applies a reader's checks to the header", async () => {
    await refuses(
      openArchive(signed, { key, signedBy: stranger.ed25519.publicKey }),
      'UNTRUSTED_SIGNER',
    );
  });

  it('refuses wrong options', async () => {
    for (const [options, kind] of [
      [{ limits: { maxEntries: '9' } }, TypeError],
      [{ limits: { maxExtractedSize: -1 } }, RangeError],
      [{ limits: { maxExtractSize: 9 } }, TypeError],
      [{ maxEntries: 1 }, TypeError],
      [{ maxExtractedSize: 10 }, TypeError],
      [{ nameEncoding: 936 }, TypeError],
      [{ nameEncoding: 'klingon' }, RangeError],
    ]) {
      expect(await failure(archiveOf([], options))).to.be.instanceOf(kind);
    }
  });

  it('closes its file on close() and on a refusal, and reads no more', async function () {
    needsUnix();
    writeFileSync(path('zip'), signed);
    writeFileSync(path('text'), await encrypt('no ZIP', { to }));
    await refuses(openArchive(path('text'), { key }), 'BAD_ARCHIVE');
    const archive = await openArchive(path('zip'), { key });
    expect(openIn(this, path())).to.eql([path('zip')]);
    await archive.close();
    expect(openIn(this, path())).to.eql([]);
    expect(await failure(archive.read('manifest.json'))).to.be.instanceOf(TypeError);
    expect(await failure(archive.extract(path('out')))).to.be.instanceOf(TypeError);
  });

  describe('passes on as they are', () => {
    it("the package's errors in an entry, and reads the others", async () => {
      const sealed = await encrypt(zip, { to });
      for (const [at, name] of [
        [1000, 'stored'],
        [2 * MiB, 'stored'],
        [5 * MiB, 'images/deflated'],
      ]) {
        const archive = await openArchive(flip(sealed, at), { key });
        expect(await refuses(archive.read(name), 'BODY_TAMPERED')).to.have.property('offset');
        await refuses(archive.extract(path('out')), 'BODY_TAMPERED');
        expect(await archive.read('manifest.json')).to.have.length(13);
      }
    });

    it("the package's errors in the directory", async () => {
      const names = Array.from({ length: 100 }, (_, index) => String(index).padEnd(2000, 'x'));
      const sealed = await encrypt(makeZip(names), { to });
      for (const at of [-40_000, -150_000]) {
        await refuses(openArchive(flip(sealed, at), { key }), 'BODY_TAMPERED');
      }
    });

    it("the source's own errors", async () => {
      const source = counting(signed);
      const archive = await openArchive(source, { key });
      const outage = new Error('The network is down.');
      source.read = () => Promise.reject(outage);
      expect(await failure(archive.read('stored'))).to.equal(outage);
      expect(await failure(archive.extract(path('out')))).to.equal(outage);
    });
  });

  it('withholds the end of an entry whose checksum is wrong', async () => {
    const archive = await archiveOf([{ name: 'a', data: noise, method: 0, checksum: 1 }]);
    let length = 0;
    const stream = archive.createReadStream('a').on('data', (piece) => (length += piece.length));
    expectCode(await new Promise((resolve) => stream.on('error', resolve)), 'BAD_ARCHIVE');
    expect(length).to.be.within(1, noise.length - 1);
  });

  describe('limits', () => {
    it('the entries, to 100,000 unless told otherwise', async () => {
      const open = (maxEntries) => archiveOf(['a', 'b', 'c'], { limits: { maxEntries } });
      for (const enough of [3, Infinity]) expect(namesOf(await open(enough))).to.have.length(3);
      await refuses(open(2), 'LIMIT_EXCEEDED', /entries is at least 3.*limits.maxEntries/);

      const end = (count) =>
        Buffer.concat([
          Buffer.from('PK\x06\x06'),
          numbers([8, 44], [4, 0], [8, 0], [8, count], [8, count], [8, 0], [8, 0]),
          Buffer.from('PK\x06\x07'),
          numbers([4, 0], [8, 0], [4, 1]),
          makeZip([]),
        ]);
      await refuses(archiveOf(end(100_001)), 'LIMIT_EXCEEDED', /limit of 100000/);
      await refuses(archiveOf(end(100_000)), 'BAD_ARCHIVE', /entry number 1 cannot be read/);
    });

    it('the folders that names imply', async () => {
      await refuses(
        archiveOf(['a/b/c/d'], { limits: { maxEntries: 2 } }),
        'LIMIT_EXCEEDED',
        /folders/,
      );
    });

    it("the directory's size", async () => {
      const entries = Array.from({ length: 20 }, (_, index) => ({
        name: `${index}`,
        extra: Buffer.alloc(60_000),
        localExtra: Buffer.alloc(0),
      }));
      await refuses(
        archiveOf(entries, { limits: { maxEntries: 20 } }),
        'LIMIT_EXCEEDED',
        /directory/,
      );
    });

    it('the extracted bytes, of one entry and of all', async () => {
      const open = (maxExtractedSize) => archiveOf(['a', 'b'], { limits: { maxExtractedSize } });
      await refuses((await open(6)).read('a'), 'LIMIT_EXCEEDED');
      await refuses(
        (await open(13)).extract(path('out')),
        'LIMIT_EXCEEDED',
        /14.*limits.maxExtractedSize/,
      );
      await (await open(14)).extract(path('out'));
    });

    it('nothing from the options of extract, and says so if a limit there is tighter', async () => {
      const options = { limits: { maxExtractedSize: 14 } };
      const archive = await archiveOf(['a', 'b'], options);
      const error = await failure(
        archive.extract(path('out'), { limits: { maxExtractedSize: 9 } }),
      );
      expect(error).to.be.instanceOf(TypeError);
      expect(error.message).to.include('Give openArchive limits');
      await archive.extract(path('out'), options);
    });

    it('them by default to 200 times the ZIP, and at least 1 GiB', async () => {
      const bomb = { name: 'bomb', size: 2 ** 31 };
      const large = makeZip([{ name: 'a', data: Buffer.alloc(6 * MiB), method: 0 }, bomb]);
      for (const [bytes, limit] of [
        [makeZip([bomb]), 2 ** 30],
        [large, 200 * large.length],
      ]) {
        const archive = await archiveOf(bytes);
        await refuses(archive.extract(path('out')), 'LIMIT_EXCEEDED', RegExp(`limit of ${limit} `));
      }
    });
  });
});
