import { publicEncrypt } from 'node:crypto';
import fc from 'fast-check';
import { decrypt, loadKey, readHeader, SealpackError } from 'sealpack';
import { ClassicDecryptStream } from 'sealpack/classic';
import { decodeClassicPreamble, decodeSecrets } from '../../lib/classic/layout.ts';
import { classicFile } from '../support/classic.ts';
import { fixtures } from '../support/fixtures.ts';
import { forge, senderField } from '../support/forge.ts';
import { expectBytes, MiB, plaintext, run } from '../support/helpers.ts';
import { kms, recipients, rsa, seeded } from '../support/keys.ts';
import { KEY_TARGETS } from './key-targets.ts';
import { bytes, mutated } from './mutate.ts';

const DEADLINE = 30000;
const MAX_ALLOCATION = 64 * MiB;

const small = fixtures.filter(({ code, released }) => !code && released === 100);
const packages = small.map(({ bytes }) => bytes);
const headers = await Promise.all(
  packages.map(async (bytes) => bytes.subarray(0, (await readHeader(bytes)).headerLength)),
);
const keys = [
  kms,
  ...(await Promise.all(Object.values(recipients).map((pair) => loadKey(pair.privateKey)))),
];

/** Mends the extra length, so that an insertion or a removal gets past the preamble. */
function reframed(bytes) {
  if (bytes.length > 16) bytes.write((bytes.length - 16).toString(16).padStart(8, '0'), 8);
  return bytes;
}

const json = fc.oneof(
  mutated(['{"a":[1,{"b":"\\u00e9\\""}],"__proto__":{"c":null}}']),
  fc.json().map((text) => `{"a":${text}}`),
);
const senderKeys = [
  seeded('point', 32),
  Buffer.concat([Buffer.of(4), seeded('point', 64)]),
  Buffer.concat([Buffer.of(0, 1, 0, 1, 0xff), seeded('modulus', 255)]),
];
const forgedFields = fc.record(
  {
    size: fc.oneof(fc.nat(200), fc.bigInt(0n, 2n ** 64n - 1n)),
    metadata: json,
    privateJson: json,
    signed: fc.boolean(),
  },
  { requiredKeys: [] },
);
const forgedSenders = fc.nat(2).chain((index) =>
  fc.record({
    sender: mutated([senderKeys[index]]).map((key) => senderField(index + 1, key)),
    signature: fc.constant(seeded('signature', index === 2 ? 256 : 64)),
  }),
);

const classicPair = rsa('classic fuzz', 3072);
const classicKey = await loadKey(classicPair.privateKey);
const classicFiles = ['THEME', 'THEME\0\0\0', 'THEME   '].map((flag) =>
  classicFile(plaintext(20), classicPair.publicKey, {
    flag,
    encode: (field) => field.toString('hex'),
  }),
);
const classicJson = mutated(
  ['hex', 'base64', undefined].map((form) => {
    const field = (length) =>
      form ? seeded('field', length).toString(form) : Buffer.alloc(length);
    return JSON.stringify({ version: '1.1', key: field(32), iv: field(16), tag: field(16) });
  }),
);

async function openClassic(file) {
  const { error } = await run(new ClassicDecryptStream({ key: classicKey }), file);
  if (error) throw error;
}

/** Each target's share of the cases, its inputs, and what to do with one. */
export const TARGETS = {
  'the header parser': [
    0.4,
    fc.oneof(mutated(headers), mutated(headers).map(reframed), bytes(40)),
    readHeader,
  ],
  'a changed package': [
    0.1,
    mutated(packages),
    async (input) => expectBytes((await decrypt(input, { key: keys })).data, plaintext(100)),
  ],
  'a header with a true MAC': [
    0.05,
    fc.oneof(forgedFields, forgedSenders),
    (fields) => {
      const { header, chunks, segment } = forge(fields);
      const body = fields.signed
        ? segment(0, true, chunks(plaintext(100)))
        : chunks(plaintext(100));
      return decrypt(Buffer.concat([header, body]), { key: kms });
    },
  ],
  'the classic preamble': [
    0.1,
    mutated(classicFiles.map((file) => file.subarray(0, 30))),
    (input) => decodeClassicPreamble(input, 'THEME'),
  ],
  'the classic JSON': [0.1, classicJson, decodeSecrets],
  'a classic file': [
    0.01,
    fc.oneof(
      mutated(classicFiles),
      classicJson.map((text) =>
        Buffer.concat([
          Buffer.from('THEME00000180'),
          publicEncrypt(classicPair.publicKey, text.subarray(0, 342)),
        ]),
      ),
    ),
    openClassic,
  ],
  ...KEY_TARGETS,
};

function memory() {
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/**
 * Throws on an input that ends in anything but success or a SealpackError, hangs, or allocates much.
 * Resolves to how often each outcome came.
 */
export async function fuzz([share, inputs, attempt], cases, seed) {
  const outcomes = {};
  const property = fc.asyncProperty(inputs, async (input) => {
    const before = memory();
    let outcome = 'success';
    try {
      await attempt(input);
    } catch (error) {
      // By name, since a target that imports from lib/ has a class of its own.
      if (error?.name !== SealpackError.name) throw error;
      outcome = error.code.replace('ERR_SEALPACK_', '');
    }
    if (memory() - before > MAX_ALLOCATION) throw new Error('This input took too much memory.');
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  });
  await fc.assert(property, { seed, numRuns: Math.ceil(share * cases), timeout: DEADLINE });
  return outcomes;
}
