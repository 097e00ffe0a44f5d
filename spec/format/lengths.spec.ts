import { expect } from 'chai';
import fc from 'fast-check';
import { ByteBuffer } from '../../lib/util/byte-buffer.ts';
import { bodyLength, layoutOf, MAX_SIZE, plaintextSize } from '../../lib/format/lengths.ts';

describe('offsets', () => {
  it('are exact, both ways, up to the largest size', () => {
    const nearUnit = fc.tuple(fc.nat(2 ** 31 - 1), fc.constantFrom(16384, 524288), fc.nat(2));
    const sizes = fc.oneof(
      fc.integer({ min: 0, max: MAX_SIZE }),
      nearUnit.map(([n, unit, d]) => (n + 1) * unit + d - 1),
    );
    const property = fc.property(sizes, fc.boolean(), (size, isSigned) => {
      const n = BigInt(size);
      const exact = n + 16n * (n / 16384n + 1n) + (isSigned ? 64n * (n / 524288n + 1n) : 0n);
      expect(BigInt(bodyLength(layoutOf(isSigned), size))).to.equal(exact);
      expect(plaintextSize(layoutOf(isSigned), Number(exact))).to.equal(size);
    });
    fc.assert(property, { seed: 1, numRuns: 2000, examples: [[MAX_SIZE, true]] });
  });

  it('give no size for a length that no body has', () => {
    for (const layout of [layoutOf(false), layoutOf(true)]) {
      let next = 0;
      for (let length = 0; length < 600000; length++) {
        const expected = bodyLength(layout, next) === length ? next++ : undefined;
        if (plaintextSize(layout, length) !== expected) expect.fail(`Wrong at ${length}.`);
      }
    }
  });
});

describe('gathering input byte by byte', () => {
  it('copies a linear amount, and allocates only for bytes that have come', () => {
    const buffer = new ByteBuffer();
    const allocations = new Set();
    for (let i = 0; i < 256 * 1024; i++) {
      buffer.fill(Uint8Array.of(i), 2 ** 32);
      allocations.add(buffer.bytes.buffer);
    }
    expect([...allocations].reduce((sum, { byteLength }) => sum + byteLength, 0)).to.be.below(
      4 * buffer.length,
    );
  });
});
