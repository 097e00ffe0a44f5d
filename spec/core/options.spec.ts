import { expect } from 'chai';
import * as sealpack from 'sealpack';
import { failure, run } from '../support/helpers.ts';
import { key, kms, to } from '../support/keys.ts';

const { DecryptStream, EncryptStream, HeaderParserStream, RekeyStream } = sealpack;

describe('wrong use of the API', () => {
  const WRONG = [
    [EncryptStream, undefined, TypeError, /options/],
    [EncryptStream, {}, TypeError, /either "to" or "passphrase"/],
    [EncryptStream, { to, passphrase: 'x' }, TypeError, /either/],
    [EncryptStream, { to: [] }, TypeError, /empty/],
    [EncryptStream, { to: [to, undefined] }, TypeError, /must be a key/],
    [EncryptStream, { passphrase: '' }, TypeError, /not empty/],
    [EncryptStream, { to, flag: 'TOO-LONG!' }, TypeError, /flag/],
    [EncryptStream, { to, flag: 'A B' }, TypeError, /flag/],
    [EncryptStream, { to, size: '5' }, TypeError, /size/],
    [EncryptStream, { to, size: -1 }, RangeError, /size/],
    [EncryptStream, { to, size: 1.5 }, RangeError, /size/],
    [EncryptStream, { to, size: 2 ** 52 }, RangeError, /size/],
    [EncryptStream, { to, metadata: [1] }, TypeError, /must be an object/],
    [EncryptStream, { to, metadata: { n: NaN } }, TypeError, /"n"/],
    [EncryptStream, { to, metadata: { n: 1n } }, TypeError, /"n"/],
    [EncryptStream, { to, privateMetadata: { m: new Map() } }, TypeError, /"m"/],
    [EncryptStream, { to, signWith: null }, TypeError, /signWith/],
    [EncryptStream, { to, signWith: { sign() {} } }, TypeError, /signWith\.publicKey/],
    [EncryptStream, { to: { ...kms, type: 'rsa' } }, TypeError, /built-in/],
    [EncryptStream, { to: { ...kms, keyId: 'a\nb' } }, TypeError, /keyId/],
    [EncryptStream, { to: { ...kms, wrap: undefined } }, TypeError, /wrap\(\)/],
    [DecryptStream, {}, TypeError, /either "key" or "passphrase"/],
    [DecryptStream, { key, passphrase: 'x' }, TypeError, /loadKey/],
    [DecryptStream, { key: { ...kms, type: '' } }, TypeError, /type/],
    [HeaderParserStream, { signedBy: [] }, TypeError, /empty/],
    [HeaderParserStream, { signedBy: null }, TypeError, /must be a key/],
    [HeaderParserStream, { flag: [] }, TypeError, /empty/],
    [HeaderParserStream, { validate: true }, TypeError, /function/],
    [HeaderParserStream, { limits: 5 }, TypeError, /limits/],
    [HeaderParserStream, { limits: { maxsize: 5 } }, TypeError, /no "limits.maxsize"/],
    [HeaderParserStream, { limits: { maxSize: NaN } }, RangeError, /maxSize/],
    [HeaderParserStream, { limits: { maxScryptLogN: Infinity } }, RangeError, /maxScryptLogN/],
    [RekeyStream, { key }, TypeError, /either "to" or "newPassphrase"/],
  ];
  it('throws from the constructor', () => {
    for (const [Stream, options, kind, message] of WRONG)
      expect(() => new Stream(options)).to.throw(kind, message);
  });

  it('rejects from a function', async () => {
    const calls = [
      sealpack.encrypt(5, { to }),
      sealpack.decrypt('text', { key }),
      sealpack.readHeader({}),
      sealpack.generateKeyPair('dsa'),
      sealpack.loadKey(undefined),
      sealpack.loadKey(key, { passphrase: 5 }),
      sealpack.encryptFile('', 'out', { to }),
    ];
    for (const error of await Promise.all(calls.map(failure)))
      expect(error).to.be.instanceOf(TypeError);
  });

  it('cannot change a package by changing the options afterwards', async () => {
    const options = { to: [to], metadata: { v: 1 } };
    const stream = new EncryptStream(options);
    options.metadata.v = 2;
    options.to.push(kms);
    const { header } = await run(stream, Buffer.alloc(0));
    expect([header.metadata, header.recipients.length]).to.deep.equal([{ v: 1 }, 1]);
  });
});

describe('the exports', () => {
  const SHARED =
    'DecryptStream EncryptStream HeaderParserStream RekeyStream SealpackError decrypt decryptFile encrypt encryptFile exportPublicKey generateKeyPair loadKey openPackage readHeader';
  const EXPORTS = {
    sealpack: `${SHARED} rekeyFile saveFile`,
    'sealpack/web': `${SHARED} discardUpload upload`,
    'sealpack/http': 'createGate',
    'sealpack/fetch': 'createGate',
    'sealpack/tus': 'createGate redisLocker',
    'sealpack/zip': 'createZip encryptDirectory openArchive readZip',
    'sealpack/classic': 'ClassicDecryptStream encryptClassic',
  };
  for (const [entry, names] of Object.entries(EXPORTS)) {
    it(`of ${entry} are those that it promises to keep`, async () => {
      expect(Object.keys(await import(entry))).to.have.members(names.split(' '));
    });
  }
});
