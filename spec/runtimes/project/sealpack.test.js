/* global afterAll, describe, expect, test */
// A user's tests, which both Jest and Vitest run.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import * as sealpack from 'sealpack';
import * as web from 'sealpack/web';
import fixtures from './fixtures.json';
import { operationsOf, throughTransform, throughWebStream } from './operations.js';

const textOf = (bytes) => Buffer.from(bytes).toString();
const anyone = { signedBy: 'anyone' };

describe.each([
  ['sealpack', sealpack, throughTransform],
  ['sealpack/web', web, throughWebStream],
])('%s', (_, entry, through) => {
  test.each(['rsa', 'x25519', 'p256', 'mlkem768x25519', 'aes-kw'])(
    'seals, signs and opens with %s',
    async (type) => {
      const { privateKey: key, publicKey: to = key } = await entry.generateKeyPair(type);
      const { privateKey: signWith, publicKey: signedBy } = await entry.generateKeyPair('ed25519');
      const metadata = { tags: ['a'], made: { by: 'me' } };
      const sealed = await entry.encrypt('Hello', { to, signWith, metadata });
      const { header, data } = await entry.decrypt(sealed, { key, signedBy });
      expect(textOf(data)).toBe('Hello');
      expect(header.metadata).toEqual(metadata);
    },
  );

  test.each([
    ["the test's", Uint8Array],
    ['a third', runInNewContext('Uint8Array')],
  ])('takes a Uint8Array of %s realm', async (_, Bytes) => {
    const { privateKey: key, publicKey: to } = await entry.generateKeyPair('x25519');
    const parts = [];
    const content = Bytes.from(Buffer.from('Hello'));
    await through(new entry.EncryptStream({ to }), content, (part) => parts.push(part));
    const sealed = Bytes.from(Buffer.concat(parts));
    let text = '';
    await through(new entry.DecryptStream({ key, ...anyone }), sealed, (part) => {
      text += textOf(part);
    });
    expect(text).toBe('Hello');
    expect(textOf((await entry.decrypt(sealed, { key, ...anyone })).data)).toBe('Hello');
  });

  test("reads the header of the environment's Blob", async () => {
    const { publicKey: to } = await entry.generateKeyPair('x25519');
    const sealed = await entry.encrypt('Hello', { to, flag: 'THEME' });
    expect((await entry.readHeader(new Blob([sealed]), anyone)).flag).toBe('THEME');
  });

  test.each(fixtures)('reads the fixture $name', async ({ args, code, content }) => {
    const { data, error } = await operationsOf(entry, through).decryptStream(...args);
    expect(error?.code).toBe(code);
    expect(data).toBe(content);
  });
});

describe('a file', () => {
  const folder = mkdtempSync('files-');
  afterAll(() => rmSync(folder, { recursive: true }));

  test('that is large enough for workers is sealed and opened', async () => {
    const [from, sealed, opened] = ['in', 'sealed', 'out'].map((name) => join(folder, name));
    const { privateKey: key, publicKey: to } = await sealpack.generateKeyPair('x25519');
    const content = Buffer.alloc(70 * 2 ** 20, 'No whole number of chunks.');
    writeFileSync(from, content);
    await sealpack.encryptFile(from, sealed, { to });
    await sealpack.decryptFile(sealed, opened, { key, ...anyone });
    expect(readFileSync(opened).equals(content)).toBe(true);
  });
});
