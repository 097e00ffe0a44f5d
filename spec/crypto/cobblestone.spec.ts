import { createHash } from 'node:crypto';
import { expect } from 'chai';
import { createBodyCipher } from '../../lib/crypto/body-cipher.ts';
import { chunkNonce, deriveChunkKeys } from '../../lib/crypto/cobblestone.ts';
import { nodeBackend } from '../../lib/node/backend.ts';
import { webBackend } from '../../lib/crypto/web-backend.ts';
import { CHUNK, expectBytes, sha256 } from '../support/helpers.ts';

// Known answers from an independent implementation, bojanrajkovic/cobblestone-ts at b5af10f:
// plaintext length, context length, salt, message length, SHA-256 of the message.
const ANSWERS = [
  [
    0,
    0,
    'ab13405a1b7dad847936842993ab0f05335a98c1a177c63f',
    72,
    '69318b51836e0a3dd66d63451b5974c6fe985c5ee2e9f814948f8c998d2bb2f8',
  ],
  [
    1,
    32,
    'f2018301e9eb726798fa73c165264e4f7fa0e3ea28d590db',
    73,
    '984e31a94eb676e36a9af05a97f2e28ebe2ebb6d09b780d42ebe3e388498a10e',
  ],
  [
    16383,
    32,
    'e5840afd40aababac314ac8b533f2a3f0a1c8cbc7090d9e4',
    16455,
    'b9f11c9c59a3762c2e8b84a19d9222d202529d46513c4899d6cede783e6abcbc',
  ],
  [
    16384,
    32,
    'e49a95b98a6c45b7b0df203b7dd1682c58490aad1d3bd99a',
    16472,
    'e554e44664247691fcecaa3b15c55398bbc5f6bb30c149af27d792f8e26ec106',
  ],
  [
    16385,
    5,
    'ffd544a853d5b74d0b7cee7cef7a3d0066968a9a7fce408d',
    16473,
    '5941027c80c675c31c3239997f11ef37efde78098f1b893b37a7ff574848f544',
  ],
  [
    32768,
    0,
    '97fe84444dbc6726cfcfcb0b5efbcbe1426ebe5896305078',
    32872,
    'ae2191dcb3acd9ddb63755c2e81ba8e52243fa4b7ba7f71cee2edfb87c824b72',
  ],
  [
    50000,
    32,
    '94ddde7e3d2f1c7b107e8419827225e618907f189b81e1ab',
    50120,
    '7fbe3606786266668666aaac7ca617a4c97662ba26ebf56abb1cb5ec1d1c59f1',
  ],
  [
    4210695,
    32,
    '438c7624929d7640db57e7ec9de94e453bee77a6419e5630',
    4214879,
    'cb6058c606deef2b8c121e7aaf96d5aa9580d350aec8f2082af6cd884673596f',
  ],
];

describe('Cobblestone-256', () => {
  for (const [name, backend] of Object.entries({ Node: nodeBackend, WebCrypto: webBackend })) {
    for (const [length, contextLength, saltHex, messageLength, digest] of ANSWERS) {
      it(`gives the known answer for ${length} bytes on ${name}`, async () => {
        const inputKey = createHash('sha256').update(String(length)).digest();
        const input = Uint8Array.from({ length }, (_, i) => i % 251);
        const context = Uint8Array.from({ length: contextLength }, (_, i) => i);
        const salt = Buffer.from(saltHex, 'hex');
        const chunkKeys = await deriveChunkKeys(backend, inputKey, salt, context);
        const apply = async (mode, from, output) => {
          const cipher = await createBodyCipher(backend, { mode, chunkKeys, context });
          expect(await cipher({ firstUnit: 0, last: true, input: from, output })).to.equal(-1);
          return output;
        };

        const chunks = await apply(
          'seal',
          input,
          new Uint8Array(length + 16 * (Math.floor(length / CHUNK) + 1)),
        );
        const message = Buffer.concat([salt, chunkKeys.commitment, chunks]);
        expect([message.length, sha256(message)]).to.deep.equal([messageLength, digest]);
        expectBytes(await apply('open', chunks, new Uint8Array(length)), input);
      });
    }
  }

  it('gives chunks past 2^32 their own nonces, and stops at 2^38', () => {
    const base = Buffer.from('f0e1d2c3b4a5968778695a4b', 'hex');
    for (const index of [0, 255, 2 ** 31, 2 ** 32 - 1, 2 ** 32, 2 ** 32 + 1, 2 ** 38 - 1]) {
      const expected = (0xf0e1d2c3b4a5968778695a4bn ^ BigInt(index)).toString(16);
      expect(Buffer.from(chunkNonce(base, index)).toString('hex')).to.equal(expected);
    }
    expect(() => chunkNonce(base, 2 ** 38)).to.throw(/4 PiB/);
  });
});
