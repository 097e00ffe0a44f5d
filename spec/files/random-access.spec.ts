import { closeSync, openSync, truncateSync, writeFileSync, writeSync } from 'node:fs';
import { devNull } from 'node:os';
import { buffer } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import fc from 'fast-check';
import { openPackage, readHeader } from 'sealpack';
import * as web from 'sealpack/web';
import { openIn } from '../support/descriptors.ts';
import { forge } from '../support/forge.ts';
import {
  CHUNK,
  expectBytes,
  failure,
  flip,
  MiB,
  plaintext,
  refuses,
  runWeb,
  seal,
  SEALED_CHUNK,
  SEALED_SEGMENT,
  SEGMENT,
  useFolder,
} from '../support/helpers.ts';
import { key, kms, signWith } from '../support/keys.ts';

/** A package of any size that is made as it is read. Chunk `i` is filled with the text of `i`. */
function virtual(size, signed) {
  const { header, chunk, segment } = forge({ size, signed });
  const [perUnit, sealedUnit] = signed ? [32, SEALED_SEGMENT] : [1, SEALED_CHUNK];
  const lastChunk = Math.floor(size / CHUNK);
  const lastUnit = Math.floor(lastChunk / perUnit);
  function unit(index) {
    const chunks = [];
    for (let i = index * perUnit; i <= Math.min(lastChunk, (index + 1) * perUnit - 1); i++) {
      chunks.push(chunk(i, Buffer.alloc(i < lastChunk ? CHUNK : size % CHUNK, `${i} `)));
    }
    return signed ? segment(index, index === lastUnit, Buffer.concat(chunks)) : chunks[0];
  }
  return {
    size: header.length + lastUnit * sealedUnit + unit(lastUnit).length,
    bytesRead: 0,
    read(offset, length) {
      this.bytesRead += length;
      if (offset < header.length) return header.subarray(offset, offset + length);
      const first = (offset - header.length) / sealedUnit;
      const units = Array.from({ length: Math.ceil(length / sealedUnit) }, (_, i) =>
        unit(first + i),
      );
      return Buffer.concat(units);
    },
  };
}

describe('openPackage', () => {
  const path = useFolder();
  const content = plaintext(5 * SEGMENT + 7);

  for (const [kind, signed, most] of [
    ['an unsigned', false, 1.2 * MiB],
    ['a signed', true, 2.2 * MiB],
  ]) {
    it(`reads any range of ${kind} package as the plaintext has it`, async () => {
      const { sealed } = await seal(content, { signWith: signed ? signWith : undefined });
      const [inNode, inWeb] = [
        await openPackage(sealed, { key }),
        await web.openPackage(sealed, { key }),
      ];
      expect(inNode.size).to.equal(content.length);
      const nearEdge = fc
        .tuple(fc.nat(161), fc.nat(8))
        .map(([i, by]) => Math.max(0, i * CHUNK + by - 1));
      const place = fc.oneof(nearEdge, fc.nat(content.length + 10));
      const property = fc.asyncProperty(place, place, async (start, length) => {
        const expected = content.subarray(start, start + length + 1);
        const range = { start, end: start + length };
        expectBytes(await inNode.read(start, length + 1), expected);
        expectBytes(await buffer(inNode.createReadStream(range)), expected);
        expectBytes((await runWeb(inWeb.createReadStream(range))).data, expected);
      });
      await fc.assert(property, { seed: 1, numRuns: 25 });
      expectBytes(await inWeb.read(0, content.length + 1), content);
    });

    it(`fetches little more than the 1 MiB that is read from 5 GiB of ${kind} package`, async () => {
      const source = virtual(5 * 2 ** 30, signed);
      const opened = await openPackage(source, { key: kms });
      expect(await opened.read(2.5 * 2 ** 30 + 12345, MiB)).to.have.length(MiB);
      expect(source.bytesRead).to.be.within(MiB, most);
    });

    it(`finds chunks past 4 GiB, and past index 2^32, in ${kind} package`, async () => {
      const opened = await openPackage(virtual(2 ** 52 - 1, signed), { key: kms });
      for (const index of [2 ** 18, 2 ** 31, 2 ** 32, 2 ** 32 + 1, 2 ** 37 + 5, 2 ** 38 - 1]) {
        const around = [
          Buffer.alloc(CHUNK, `${index - 1} `).subarray(-20),
          Buffer.alloc(20, `${index} `),
        ];
        expectBytes(await opened.read(index * CHUNK - 20, 40), Buffer.concat(around));
      }
    });
  }

  it('reads a real file past 4 GiB', async () => {
    const size = 2 ** 32 + 2 * CHUNK + 5;
    const { header, chunk } = forge({ size });
    const file = openSync(path('sparse'), 'w');
    writeSync(file, header);
    const tail = Buffer.concat([
      chunk(2 ** 18 + 1, plaintext(CHUNK)),
      chunk(2 ** 18 + 2, plaintext(5)),
    ]);
    writeSync(file, tail, 0, tail.length, header.length + (2 ** 18 + 1) * SEALED_CHUNK);
    closeSync(file);

    const opened = await openPackage(pathToFileURL(path('sparse')), { key: kms });
    expectBytes(await opened.read(2 ** 32 + CHUNK, CHUNK), plaintext(CHUNK));
    const error = await refuses(opened.read(2 ** 32, 1), 'BODY_TAMPERED');
    expect(error.offset).to.equal(header.length + 2 ** 18 * SEALED_CHUNK);
    await opened.close();
  });

  it('reads around damage, and never through it', async () => {
    const { sealed, bodyAt } = await seal(content);
    const opened = await openPackage(flip(sealed, bodyAt + SEALED_CHUNK), { key });
    expectBytes(await opened.read(0, CHUNK), content.subarray(0, CHUNK));
    expectBytes(await opened.read(2 * CHUNK, 9), content.subarray(2 * CHUNK, 2 * CHUNK + 9));
    await refuses(opened.read(CHUNK - 1, 2), 'BODY_TAMPERED');
  });

  it('does not take a size that the last chunk does not prove', async () => {
    const { sealed } = await seal(content);
    await refuses(openPackage(sealed.subarray(0, -SEALED_CHUNK), { key }), 'BODY_TAMPERED');
  });

  it('hands out no plaintext from outside a range', async () => {
    const opened = await openPackage((await seal(content)).sealed, { key });
    const [part] = await opened.createReadStream({ start: 5, end: 9 }).toArray();
    expect(part.buffer.byteLength).to.equal(5);
  });

  it('opens what it verified, even if the source then changes its bytes', async () => {
    const { header, chunks, segment } = forge({ signed: true });
    const sealed = Buffer.concat([header, segment(0, true, chunks(Buffer.from('signed')))]);
    let isArmed = false;
    function read(offset, length) {
      const bytes = Buffer.from(sealed.subarray(offset, offset + length));
      if (isArmed) setImmediate(() => chunks(Buffer.from('forged')).copy(bytes));
      return bytes;
    }
    const opened = await openPackage({ size: sealed.length, read }, { key: kms });
    isArmed = true;
    for (let i = 0; i < 20; i++) expect(String(await opened.read(0, 6))).to.equal('signed');
  });

  it('says so when a source ignores ranges or gets shorter', async () => {
    const { sealed } = await seal(content);
    await refuses(
      openPackage({ size: sealed.length, read: () => sealed }, { key }),
      'SIZE_MISMATCH',
    );
    writeFileSync(path('package'), sealed);
    const opened = await openPackage(path('package'), { key });
    truncateSync(path('package'), 5000);
    await refuses(opened.read(0, 1), 'TRUNCATED');
    await opened.close();
  });

  it('refuses wrong use, and any read after close', async () => {
    const { sealed } = await seal(content);
    for (const open of [openPackage, web.openPackage]) {
      const opened = await open(sealed, { key });
      expect(await failure(opened.read(-1, 1))).to.be.instanceOf(RangeError);
      expect(() => opened.createReadStream({ start: 2, end: 1 })).to.throw(RangeError);
      await opened.close();
      expect((await failure(opened.read(0, 1))).message).to.match(/closed/);
      expect(await failure(open({}, { key }))).to.be.instanceOf(TypeError);
    }
    expect((await failure(openPackage(devNull, { key }))).message).to.match(/regular file/);
  });

  it('leaves no descriptor open, whether it succeeds or fails', async function () {
    writeFileSync(path('package'), (await seal(content)).sealed);
    await (await openPackage(path('package'), { key })).close();
    await refuses(openPackage(path('package'), { key: kms }), 'NO_MATCHING_KEY');
    await refuses(readHeader(path('package'), { flag: 'OTHER' }), 'WRONG_FLAG');
    expect(openIn(this, path())).to.eql([]);
  });
});

describe('readHeader', () => {
  const path = useFolder();

  it('takes a path, a Blob, bytes or a source, and reads no further than the header', async () => {
    const { sealed, bodyAt } = await seal(plaintext(MiB), { privateMetadata: { seats: 3 } });
    const start = sealed.subarray(0, bodyAt);
    writeFileSync(path('package'), start);
    const source = { size: sealed.length, read: (at, length) => start.subarray(at, at + length) };
    for (const input of [path('package'), new Blob([start]), start, source]) {
      expect(await readHeader(input)).to.include({ headerLength: bodyAt, authenticated: false });
      expect((await readHeader(input, { key })).privateMetadata).to.deep.equal({ seats: 3 });
    }
  });
});
