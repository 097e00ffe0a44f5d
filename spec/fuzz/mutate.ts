import fc from 'fast-check';

// Lengths, DER tags and JSON's punctuation.
const TELLING = [0, 1, 2, 3, 4, 0x22, 0x30, 0x5b, 0x5c, 0x7b, 0x7f, 0x80, 0x81, 0x82, 0x84, 0xff];

const byte = fc.oneof(fc.constantFrom(...TELLING), fc.nat(255));
// Most structure is near the start.
const place = fc.oneof(fc.nat(60), fc.nat(2 ** 16));

const edit = fc.oneof(
  { weight: 4, arbitrary: fc.record({ at: place, remove: fc.constant(1), add: fc.tuple(byte) }) },
  {
    weight: 2,
    arbitrary: fc.record({ at: place, remove: fc.nat(8), add: fc.array(byte, { maxLength: 8 }) }),
  },
  {
    weight: 1,
    arbitrary: fc.record({ at: place, remove: fc.nat(2000), copy: fc.tuple(place, fc.nat(200)) }),
  },
);

function apply(bytes, { at, remove, add, copy }) {
  const start = at % (bytes.length + 1);
  const added = add
    ? Buffer.from(add)
    : bytes.subarray(copy[0] % (bytes.length + 1)).subarray(0, copy[1]);
  return Buffer.concat([bytes.subarray(0, start), added, bytes.subarray(start + remove)]);
}

/** One of the samples, with a few bytes changed, added, removed or copied. */
export function mutated(samples) {
  return fc
    .tuple(fc.constantFrom(...samples), fc.array(edit, { minLength: 1, maxLength: 3 }))
    .map(([sample, edits]) => edits.reduce(apply, Buffer.from(sample)));
}

/** Any bytes, up to a length. */
export const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' });
