import { expect } from 'chai';
import fc from 'fast-check';
import { decrypt, DecryptStream, HeaderParserStream, loadKey, SealpackError } from 'sealpack';
import {
  CHUNK,
  expectBytes,
  expectCode,
  flip,
  plaintext,
  refuses,
  run,
  seal,
  SEALED_CHUNK,
} from '../support/helpers.ts';
import { recipients, signWith } from '../support/keys.ts';

const key = await loadKey(recipients['aes-kw'].privateKey);

async function expectFailure(damaged, original, writeSize) {
  const { error, data, ended } = await run(new DecryptStream({ key }), damaged, writeSize);
  expect(error).to.be.instanceOf(SealpackError);
  expect(ended).to.equal(false);
  expectBytes(data, original.subarray(0, data.length));
  return { error, released: data.length };
}

describe('damage', () => {
  for (const [kind, options] of Object.entries({
    unsigned: {},
    'signed and sized': { signWith, size: 40 },
  })) {
    it(`to any byte of a small ${kind} package is an error, and so is any prefix`, async () => {
      const bytes = plaintext(40);
      const { sealed } = await seal(bytes, {
        to: key,
        metadata: { a: 1 },
        privateMetadata: { b: 2 },
        ...options,
      });
      for (let at = 0; at < sealed.length; at++) {
        expect((await expectFailure(flip(sealed, at), bytes)).released).to.equal(0);
        expect((await expectFailure(sealed.subarray(0, at), bytes)).released).to.equal(0);
      }
    });
  }

  for (const size of [undefined, 4 * CHUNK]) {
    describe(size ? 'with a declared size' : 'with no declared size', () => {
      const bytes = plaintext(4 * CHUNK);
      let sealed, bodyAt;
      before(async () => ({ sealed, bodyAt } = await seal(bytes, { to: key, size })));
      const chunk = (i) =>
        sealed.subarray(bodyAt + i * SEALED_CHUNK, bodyAt + (i + 1) * SEALED_CHUNK);

      it('names the chunk that holds a flipped byte, and releases all before it', async () => {
        const property = fc.asyncProperty(
          fc.nat(sealed.length - bodyAt - 1),
          fc.integer({ min: 500, max: 90000 }),
          async (at, writeSize) => {
            const { error, released } = await expectFailure(
              flip(sealed, bodyAt + at),
              bytes,
              writeSize,
            );
            const index = Math.floor(at / SEALED_CHUNK);
            expect(expectCode(error, 'BODY_TAMPERED').offset).to.equal(
              bodyAt + index * SEALED_CHUNK,
            );
            expect(released).to.equal(index * CHUNK);
          },
        );
        await fc.assert(property, { seed: 3, numRuns: 60 });
      });

      it('is an error for any other order, repeat or omission of chunks', async () => {
        const orders = fc
          .array(fc.nat(4), { maxLength: 7 })
          .filter((order) => order.join() !== '0,1,2,3,4');
        const property = fc.asyncProperty(orders, async (order) => {
          await expectFailure(
            Buffer.concat([sealed.subarray(0, bodyAt), ...order.map(chunk)]),
            bytes,
          );
        });
        const examples = [
          [[0, 1, 2, 3, 4, 4]],
          [[0, 1, 2, 3, 4, 0]],
          [[0, 2, 1, 3, 4]],
          [[0, 1, 1, 2, 3, 4]],
          [[0, 1, 2, 4]],
        ];
        await fc.assert(property, { seed: 4, numRuns: 100, examples });
      });

      it('is TRUNCATED at a chunk boundary, with or without a key', async () => {
        for (const length of [0, SEALED_CHUNK, SEALED_CHUNK + 15, 4 * SEALED_CHUNK]) {
          const prefix = sealed.subarray(0, bodyAt + length);
          expectCode((await expectFailure(prefix, bytes)).error, 'TRUNCATED');
          expectCode((await run(new HeaderParserStream(), prefix)).error, 'TRUNCATED');
        }
      });

      it('names the right causes for a cut inside a chunk, and for one more byte', async () => {
        const short = decrypt(sealed.subarray(0, -1000), { key });
        await (size
          ? refuses(short, 'TRUNCATED')
          : refuses(short, 'BODY_TAMPERED', /damaged, or truncated/));
        await refuses(
          decrypt(Buffer.concat([sealed, Buffer.of(0)]), { key }),
          size ? 'SIZE_MISMATCH' : 'BODY_TAMPERED',
        );
      });
    });
  }

  it('leaves nothing unverified behind the bytes that it releases', async () => {
    const { sealed, bodyAt } = await seal(plaintext(4 * CHUNK), { to: key });
    const stream = new DecryptStream({ key });
    const behind = [];
    stream.on('data', (part) => behind.push(part.buffer.byteLength));
    await run(stream, flip(sealed, bodyAt + SEALED_CHUNK));
    expect(behind).to.deep.equal([CHUNK]);
  });

  it('past a declared end is refused without waiting for the input to end', async () => {
    const { sealed } = await seal(plaintext(10), { to: key, size: 10 });
    const stream = new DecryptStream({ key }).on('error', () => {});
    expectCode(
      await new Promise((done) => stream.write(Buffer.concat([sealed, sealed]), done)),
      'SIZE_MISMATCH',
    );
  });
});
