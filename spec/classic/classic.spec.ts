import { createDecipheriv, privateDecrypt } from 'node:crypto';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { ClassicDecryptStream, encryptClassic } from 'sealpack/classic';
import { classicFile } from '../support/classic.ts';
import {
  expectBytes,
  expectCode,
  failure,
  flip,
  plaintext,
  refuses,
  run,
  ZIP,
} from '../support/helpers.ts';
import { recipients, rsa, stranger } from '../support/keys.ts';

const { publicKey: to, privateKey: key } = rsa('classic', 4096);
const bytes = plaintext(300000);
const open = (file, options, writeSize) =>
  run(new ClassicDecryptStream({ key, ...options }), file, writeSize);

describe('ClassicDecryptStream', () => {
  for (const flag of ['THEME', 'THEME\0\0\0', 'THEME   ']) {
    for (const form of ['json', 'hex', 'base64']) {
      it(`opens the flag ${JSON.stringify(flag)} with ${form} fields`, async () => {
        const encode = (field) => (form === 'json' ? field : field.toString(form));
        const { header, data, error } = await open(
          classicFile(bytes, to, { flag, encode, fields: { name: 'dark' } }),
        );
        expect(error).to.equal(undefined);
        expect(header).to.deep.equal({
          flag: 'THEME',
          headerLength: flag.length + 8 + 512,
          privateMetadata: { version: '1.1', name: 'dark' },
        });
        expectBytes(data, bytes);
      });
    }
  }

  it('opens other flags and an empty body, byte by byte', async () => {
    for (const flag of ['A', 'EIGHTCHR']) {
      const { error, ended } = await open(classicFile(Buffer.alloc(0), to, { flag }), { flag }, 1);
      expect([error, ended]).to.deep.equal([undefined, true]);
    }
  });

  it('fails at the end, with no end event, if the body was changed or cut', async () => {
    const file = classicFile(bytes, to);
    for (const damaged of [flip(file, 1000), file.subarray(0, -1), Buffer.concat([file, ZIP])]) {
      const { error, ended } = await open(damaged);
      expectCode(error, 'BODY_TAMPERED', /Discard/);
      expect(ended).to.equal(false);
    }
  });

  it('takes only 16-byte tags, in any form', async () => {
    for (const length of [4, 8, 12, 15]) {
      for (const form of ['json', 'hex', 'base64']) {
        const encode = (field, name) =>
          name !== 'tag'
            ? field
            : form === 'json'
              ? field.subarray(0, length)
              : field.toString(form, 0, length);
        const { error, data } = await open(classicFile(bytes, to, { encode }));
        expectCode(error, 'MALFORMED_HEADER', /tag is not 16 bytes/);
        expect(data.length).to.equal(0);
      }
    }
  });

  it('refuses other input at its header, and says what it is', async () => {
    const file = classicFile(bytes, to);
    const CASES = [
      [ZIP, 'NOT_A_PACKAGE', /ZIP archive, not a classic THEME/],
      [Buffer.alloc(0), 'NOT_A_PACKAGE', /empty/],
      [await encrypt('', { to, flag: 'THEME' }), 'NOT_A_PACKAGE', /DecryptStream/],
      [classicFile(bytes, to, { flag: 'FONT' }), 'WRONG_FLAG', /FONT/],
      [Buffer.from(file).fill('f', 5, 13), 'MALFORMED_HEADER'],
      [file.subarray(0, 3), 'TRUNCATED'],
      [file.subarray(0, 500), 'TRUNCATED'],
      [flip(file, 100), 'NO_MATCHING_KEY'],
      [classicFile(bytes, to, { fields: { iv: '!!' } }), 'MALFORMED_HEADER', /iv/],
      [classicFile(bytes, to, { fields: { key: undefined } }), 'MALFORMED_HEADER', /key/],
      [
        classicFile(bytes, to, { fields: { iv: { type: 'Buffer', data: Array(16).fill(256) } } }),
        'MALFORMED_HEADER',
        /iv/,
      ],
    ];
    for (const [input, code, message] of CASES)
      expectCode((await open(input)).error, code, message);
    expectCode((await open(file, { key: stranger.rsa.privateKey })).error, 'NO_MATCHING_KEY');
    expectCode(
      (await open(file, { key: recipients.x25519.privateKey })).error,
      'INVALID_KEY',
      /needs an RSA key/,
    );
  });
});

describe('encryptClassic', () => {
  it('writes what plain node:crypto calls open', async () => {
    const file = await encryptClassic(bytes, {
      to,
      privateMetadata: { name: 'dark', version: '2' },
    });
    expect(file.toString('latin1', 0, 16)).to.equal('THEME\0\0\x0000000200');
    const json = JSON.parse(privateDecrypt(key, file.subarray(16, 528)));
    expect(Object.keys(json)).to.deep.equal(['version', 'key', 'iv', 'tag', 'name']);
    expect([json.iv.type, json.iv.data.length]).to.deep.equal(['Buffer', 16]);
    const decipher = createDecipheriv('aes-256-gcm', Buffer.from(json.key), Buffer.from(json.iv));
    decipher.setAuthTag(Buffer.from(json.tag));
    expectBytes(Buffer.concat([decipher.update(file.subarray(528)), decipher.final()]), bytes);
  });

  it('says what does not fit', async () => {
    await refuses(
      encryptClassic(bytes, { to: stranger.rsa.publicKey }),
      'INVALID_KEY',
      /4096 bits; this one has 2048/,
    );
    await encryptClassic(bytes, { to, flag: 'X', privateMetadata: { a: 'x'.repeat(108) } });
    expect(
      await failure(encryptClassic(bytes, { to, privateMetadata: { a: 'x'.repeat(120) } })),
    ).to.be.instanceOf(RangeError);
    expect(
      await failure(encryptClassic(bytes, { to, privateMetadata: { tag: 1 } })),
    ).to.be.instanceOf(TypeError);
  });
});
