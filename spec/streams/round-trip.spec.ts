import { once } from 'node:events';
import { compose, Duplex, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import { Transform } from 'readable-stream';
import {
  decrypt,
  DecryptStream,
  encrypt,
  EncryptStream,
  HeaderParserStream,
  loadKey,
} from 'sealpack';
import {
  CHUNK,
  cut,
  expectBytes,
  expectCode,
  MiB,
  plaintext,
  run,
  runWeb,
  seal,
  SEGMENT,
  until,
} from '../support/helpers.ts';
import { key, recipients, signedBy, signWith, to } from '../support/keys.ts';

const SIZES = [0, 1, CHUNK - 1, CHUNK, CHUNK + 1, 2 * CHUNK, 3 * MiB + 7];
const chain = (options) => [
  new EncryptStream({ to, ...options }),
  new HeaderParserStream(options),
  new DecryptStream({ key, ...options }),
];

describe('a round trip', () => {
  for (const size of SIZES) {
    it(`keeps ${size} bytes however the writes are cut`, async () => {
      const bytes = plaintext(size);
      for (const writeSize of [size > MiB ? 997 : 1, CHUNK - 1, CHUNK + 16, 65536, Infinity]) {
        const sealed = await run(new EncryptStream({ to, size }), bytes, writeSize);
        expect(sealed.data.length).to.equal(sealed.header.packageSize);
        expectBytes(
          (await run(new HeaderParserStream(), sealed.data, writeSize)).data,
          sealed.data,
        );
        const opened = await run(new DecryptStream({ key }), sealed.data, writeSize);
        expect([opened.error, opened.ended, opened.headers.length]).to.deep.equal([
          undefined,
          true,
          1,
        ]);
        expectBytes(opened.data, bytes);
      }
    });
  }

  const WAYS = {
    pipeline: (source, streams) => pipeline(source, ...streams, buffer),
    pipe: (source, streams) => buffer(streams.reduce((from, next) => from.pipe(next), source)),
    compose: (source, streams) => buffer(source.pipe(compose(...streams))),
    'Duplex.toWeb': async (source, streams) =>
      (
        await runWeb(
          streams.reduce(
            (from, next) => from.pipeThrough(Duplex.toWeb(next)),
            Readable.toWeb(source),
          ),
        )
      ).data,
    async 'for await'(source, streams) {
      const parts = [];
      for await (const part of streams.reduce((from, next) => from.pipe(next), source))
        parts.push(part);
      return Buffer.concat(parts);
    },
    async 'a late reader'(source, streams) {
      const last = streams.reduce((from, next) => from.pipe(next), source);
      await once(last, 'header');
      await sleep(20);
      return buffer(last);
    },
  };
  for (const [way, join] of Object.entries(WAYS)) {
    it(`works with ${way}, at any high-water mark`, async () => {
      for (const size of SIZES) {
        // Node's adapter never reads from any stream whose mark is 0.
        for (const highWaterMark of way === 'Duplex.toWeb' ? [undefined, 1] : [undefined, 0, 1]) {
          const source = Readable.from(cut(plaintext(size), 700000));
          expectBytes(await join(source, chain({ highWaterMark })), plaintext(size));
        }
      }
    });
  }

  it('holds for any size, cuts, metadata and signing', async () => {
    const loaded = await loadKey(recipients.x25519.privateKey);
    const property = fc.asyncProperty(
      fc.oneof(fc.nat(3 * CHUNK), fc.integer({ min: SEGMENT - CHUNK, max: 2 * SEGMENT + CHUNK })),
      fc.array(fc.integer({ min: 200, max: 700000 }), { minLength: 2, maxLength: 2 }),
      fc.dictionary(fc.string({ unit: 'binary' }), fc.jsonValue({ maxDepth: 3 })),
      fc.boolean(),
      async (size, [first, second], metadata, isSigned) => {
        const options = {
          to: loaded,
          metadata,
          privateMetadata: metadata,
          ...(isSigned && { signWith }),
        };
        const sealed = await run(new EncryptStream(options), plaintext(size), first);
        const opened = await run(new DecryptStream({ key: loaded }), sealed.data, second);
        expect(opened.error).to.equal(undefined);
        expectBytes(opened.data, plaintext(size));
        expect(JSON.stringify(opened.header.metadata)).to.equal(JSON.stringify(metadata));
        expect(JSON.stringify(opened.header.privateMetadata)).to.equal(JSON.stringify(metadata));
      },
    );
    await fc.assert(property, { seed: 2, numRuns: 60 });
  });

  it('lets a writer reuse its buffer after the write callback', async () => {
    async function through(stream, bytes, writeSize) {
      const reused = Buffer.alloc(writeSize);
      const parts = [];
      stream.on('data', (part) => parts.push(part));
      const ended = once(stream, 'end');
      for (const part of cut(bytes, writeSize)) {
        await new Promise((written) =>
          stream.write(reused.subarray(0, part.copy(reused)), written),
        );
        reused.fill(0xee);
      }
      stream.end();
      await ended;
      return Buffer.concat(parts);
    }
    for (const [writeSize, options] of [[100], [CHUNK + 16], [65536], [70000, { signWith }]]) {
      const original = plaintext(writeSize * 12);
      let bytes = original;
      for (const stream of chain(options)) bytes = await through(stream, bytes, writeSize);
      expectBytes(bytes, original);
    }
  });

  it('holds back most of one huge write until it is read', async () => {
    const bytes = plaintext(16 * MiB);
    const { sealed } = await seal(bytes);
    for (const [index, stream] of chain().entries()) {
      stream.end(index === 0 ? bytes : sealed);
      await once(stream, 'header');
      await until(() => stream.readableLength > 0);
      await sleep(100);
      expect(stream.readableLength).to.be.within(1, 2 * MiB);
      expect((await buffer(stream)).length).to.equal(index === 2 ? bytes.length : sealed.length);
    }
  });

  it('gives other callbacks turns during one huge write', async () => {
    let turns = 0;
    let timer = setImmediate(function count() {
      turns++;
      timer = setImmediate(count);
    });
    const seen = new Set();
    await run(
      new EncryptStream({ to }).on('data', () => seen.add(turns)),
      plaintext(16 * MiB),
    );
    clearImmediate(timer);
    expect(seen.size).to.be.at.least(15);
  });

  it('gives other callbacks a turn within each 128 KiB of a source that never waits', async () => {
    let turns = 0;
    let timer = setImmediate(function count() {
      turns++;
      timer = setImmediate(count);
    });
    const stream = new EncryptStream({ to }).resume();
    const seen = new Set();
    for (let count = 0; count < 64; count++) stream.write(plaintext(65536), () => seen.add(turns));
    await once(stream.end(), 'end');
    clearImmediate(timer);
    expect(seen.size).to.be.at.least(32);
  });

  it('gives out each whole chunk without waiting for more input', async () => {
    const { sealed, bodyAt } = await seal(plaintext(MiB));
    for (const chunks of [1, 5]) {
      const stream = new DecryptStream({ key });
      stream.write(sealed.subarray(0, bodyAt + chunks * (CHUNK + 16) + 3));
      expect((await once(stream, 'data'))[0].length).to.equal(chunks * CHUNK);
    }
  });

  it('gathers the output of large writes, and lets it out each time that they pause', async () => {
    const stream = new EncryptStream({ to });
    await once(stream, 'data');
    for (let pause = 0; pause < 2; pause++) {
      for (let writes = 0; writes < 3; writes++) stream.write(plaintext(4 * CHUNK));
      expect((await once(stream, 'data'))[0].length).to.equal(12 * (CHUNK + 16));
    }
  });

  it('keeps order when large and small writes mix, and gives each piece memory of its own', async () => {
    const bytes = plaintext(3 * MiB);
    const sizes = [70000, 40000, 5, 20000, 600000, 32768, 16384];
    function* writes(whole) {
      for (let at = 0, i = 0; at < whole.length; i++) {
        yield whole.subarray(at, (at += sizes[i % sizes.length]));
      }
    }
    const through = (whole, stream) => Readable.from(writes(whole)).pipe(stream).toArray();
    const sealed = Buffer.concat(await through(bytes, new EncryptStream({ to })));
    const pieces = [];
    await pipeline(
      writes(sealed),
      new DecryptStream({ key }).on('data', (piece) => pieces.push(piece)),
    );
    expectBytes(Buffer.concat(pieces), bytes);
    for (const piece of pieces) expect(piece.buffer.byteLength).to.equal(piece.length);
  });

  it('lets gathered output out while corked, and never asks for a drain by itself', async () => {
    const stream = new EncryptStream({ to, highWaterMark: 0 });
    await once(stream, 'data');
    await new Promise((resolve) => stream.write(plaintext(4 * CHUNK), resolve));
    stream.cork();
    expect((await once(stream, 'data'))[0].length).to.equal(4 * (CHUNK + 16));
    // Duplex.toWeb drops a chunk that it is given while this is true.
    expect(stream.writableNeedDrain).to.equal(false);
  });

  it('finds damage in a large write without waiting for more input', async () => {
    const { sealed, bodyAt } = await seal(plaintext(MiB));
    const stream = new DecryptStream({ key }).resume();
    stream.write(sealed.subarray(0, bodyAt));
    stream.write(Buffer.alloc(4 * CHUNK));
    expectCode((await once(stream, 'error'))[0], 'BODY_TAMPERED');
  });

  it('reports the same header and progress from all three streams', async () => {
    const size = 2 * SEGMENT + 1;
    const options = {
      flag: 'THEME',
      metadata: { v: 1 },
      privateMetadata: { licence: 'secret' },
      size,
      signWith,
    };
    const made = await run(new EncryptStream({ to, ...options }), plaintext(size), 65536);
    const parsed = await run(new HeaderParserStream(), made.data, 65536);
    const opened = await run(new DecryptStream({ key, signedBy }), made.data, 65536);
    const signerId = (await loadKey(signedBy)).keyId;
    const common = {
      flag: 'THEME',
      formatVersion: 1,
      id: made.header.id,
      metadata: { v: 1 },
      size,
      packageSize: made.data.length,
      headerLength: 16 + parseInt(made.data.toString('latin1', 8, 16), 16),
      recipients: [{ type: 'rsa', keyId: (await loadKey(to)).keyId }],
      signer: { keyId: signerId, trusted: true },
      authenticated: true,
    };
    expect(made.header).to.deep.equal(common);
    expect(parsed.header).to.deep.equal({
      ...common,
      signer: { keyId: signerId, trusted: false },
      authenticated: false,
    });
    expect(opened.header).to.deep.equal({ ...common, privateMetadata: { licence: 'secret' } });
    expect(made.data.includes('secret')).to.equal(false);
    for (const { progress } of [made, parsed, opened]) {
      expect(progress).to.deep.equal(
        [SEGMENT, 2 * SEGMENT, size].map((bytes) => ({ bytes, total: size })),
      );
    }
  });

  it('reports no total and no sizes where none was declared', async () => {
    const { header, progress } = await run(
      new DecryptStream({ key }),
      (await seal(plaintext(5))).sealed,
    );
    expect(header).to.deep.include({
      size: undefined,
      packageSize: undefined,
      metadata: {},
      privateMetadata: {},
    });
    expect(progress).to.deep.equal([{ bytes: 5, total: undefined }]);
  });

  it('never makes the same package twice', async () => {
    const options = { to: recipients['aes-kw'].publicKey };
    const [one, other] = [await encrypt('same', options), await encrypt('same', options)];
    // With this type equal wraps would mean equal file keys. The body is the last 20 bytes.
    for (const [start, end] of [[-92, -52], [-20]]) {
      expect(one.subarray(start, end)).not.to.deep.equal(other.subarray(start, end));
    }
    expect((await decrypt(one.buffer, { key: options.to })).data.toString()).to.equal('same');
  });

  it('never uses a salt twice, for the body or for a passphrase', async () => {
    const [one, other] = await Promise.all([1, 2].map(() => encrypt('', { passphrase: 'same' })));
    // With no metadata, the manifest ends at byte 46. The scrypt entry is just before the MAC.
    for (const [start, end] of [
      [46, 70],
      [-105, -89],
    ]) {
      expect(one.subarray(start, end)).not.to.deep.equal(other.subarray(start, end));
    }
  });

  it('is made of readable-stream Transforms', () => {
    for (const stream of chain({ highWaterMark: 123 })) {
      expect(stream).to.be.instanceOf(Transform).and.include({ readableHighWaterMark: 123 });
    }
  });
});

describe('a declared size', () => {
  for (const [written, text] of [
    [CHUNK - 1, /16383 were/],
    [CHUNK + 1, /more were/],
  ]) {
    it(`of ${CHUNK} fails on ${written} bytes, and leaves no whole package`, async () => {
      const { error, data, ended } = await run(
        new EncryptStream({ to, size: CHUNK }),
        plaintext(written),
      );
      expectCode(error, 'SIZE_MISMATCH', text);
      expect(ended).to.equal(false);
      expectCode((await run(new DecryptStream({ key }), data)).error, 'TRUNCATED');
    });
  }
});
