import { createPrivateKey, createPublicKey, createSecretKey } from 'node:crypto';
import { expect } from 'chai';
import { decrypt, encrypt, loadKey } from 'sealpack';
import * as web from 'sealpack/web';
import { flip, refuses } from '../support/helpers.ts';
import {
  asXml,
  privateJwk as jwkOf,
  publicJwk,
  SAVED,
  withLeadingZeros,
} from '../support/key-forms.ts';
import { key, recipients, rsa, seeded, senders, signedBy, signWith, to } from '../support/keys.ts';
import { asSsh, sshArmour } from '../support/ssh.ts';

const idOf = async (input, options) => (await loadKey(input, options)).keyId;
const pem = (label, hex) =>
  `-----BEGIN ${label}-----\n${Buffer.from(hex, 'hex').toString('base64')}\n-----END ${label}-----`;

describe('a key as people hold it', () => {
  const traditional = createPrivateKey(key).export({
    type: 'pkcs1',
    format: 'pem',
    cipher: 'aes-128-cbc',
    passphrase: 'pw',
  });
  for (const [how, save] of Object.entries(SAVED)) {
    it(`is read with ${how}`, async () => {
      const jwk = JSON.stringify(jwkOf(key), null, 2);
      const ssh = [`${asSsh(key).line} me@example\n`, sshArmour(asSsh(key).file)];
      for (const text of [key, to, jwk, traditional, asXml(jwkOf(key), '\n'), ...ssh]) {
        expect(await idOf(save(text), { passphrase: 'pw' })).to.equal(await idOf(to));
      }
    });
  }

  for (const [type, own] of [
    ['rsa', 'pkcs1'],
    ['p256', 'sec1'],
    ['x25519', 'pkcs8'],
  ]) {
    it(`of type ${type} decrypts and encrypts in every container`, async () => {
      const { privateKey, publicKey } = recipients[type];
      const forms = (object, containers) => [
        object,
        object.export({ format: 'jwk' }),
        { keys: [object.export({ format: 'jwk' })] },
        ...containers.flatMap((container) => {
          const [text, der] = ['pem', 'der'].map((format) =>
            object.export({ type: container, format }),
          );
          return [text, der, new Uint8Array(der).buffer, der.toString('base64'), btoa(text)];
        }),
      ];
      const sealed = await encrypt('hello', { to: publicKey });
      for (const form of forms(createPrivateKey(privateKey), ['pkcs8', own])) {
        expect((await decrypt(sealed, { key: form })).data.toString()).to.equal('hello');
      }
      for (const form of forms(
        createPublicKey(publicKey),
        type === 'rsa' ? ['spki', own] : ['spki'],
      )) {
        await decrypt(await encrypt('', { to: form }), { key: privateKey });
      }
    });
  }

  it("decrypts as .NET's XML, also where a web.config has escaped it", async () => {
    const xml = asXml(jwkOf(key));
    const sealed = await encrypt('hello', { to: asXml(publicJwk(to)) });
    const escaped = `<add value="${xml.replaceAll('<', '&lt;').replaceAll('>', '&gt;')}"/>`;
    const retired = `<!-- ${asXml(publicJwk(senders.rsa.publicKey))} -->${xml}`;
    for (const form of [xml, escaped, retired, xml.replace(/<(\/?)/g, '<$1ds:')]) {
      expect((await decrypt(sealed, { key: form })).data.toString()).to.equal('hello');
    }
  });

  it('is the same key if its JWK has leading zeros, or nulls for what it lacks', async () => {
    for (const { privateKey, publicKey } of [recipients.rsa, recipients.p256]) {
      const id = await idOf(publicKey);
      expect(await idOf(withLeadingZeros(jwkOf(privateKey)))).to.equal(id);
      expect(await idOf({ ...withLeadingZeros(publicJwk(publicKey)), d: null })).to.equal(id);
    }
  });

  it('keeps a line of base64 that starts like a comment', async () => {
    const jwk = { kty: 'RSA', e: 'AQAB', n: Buffer.alloc(256, 0xff).toString('base64url') };
    const text = createPublicKey({ key: jwk, format: 'jwk' }).export({
      type: 'spki',
      format: 'pem',
    });
    expect(text).to.include('\n//');
    expect(await idOf(text)).to.equal(await idOf(jwk));
  });

  it('is shared as a JWK or a KeyObject', async () => {
    expect(await idOf(createSecretKey(seeded('aes-kw', 32)))).to.equal(
      await idOf(recipients['aes-kw'].privateKey),
    );
  });

  for (const cipher of ['aes-256-cbc', 'aes-128-cbc', 'des-ede3-cbc']) {
    it(`is opened from ${cipher} with its passphrase, and only with that`, async () => {
      for (const format of ['pem', 'der']) {
        const encrypted = createPrivateKey(key).export({
          type: 'pkcs8',
          format,
          cipher,
          passphrase: 'gr\u00fcn',
        });
        expect(await idOf(encrypted, { passphrase: 'gr\u00fcn' })).to.equal(await idOf(to));
        await refuses(loadKey(encrypted), 'INVALID_KEY', /needs its passphrase.*loadKey/);
        await refuses(
          loadKey(encrypted, { passphrase: 'blau' }),
          'INVALID_KEY',
          /passphrase of this key is wrong/,
        );
        const inBrowser = web.loadKey(encrypted, { passphrase: 'gr\u00fcn' });
        await (cipher.startsWith('aes')
          ? inBrowser
          : refuses(inBrowser, 'INVALID_KEY', /openssl pkcs8/));
      }
    });
  }
});

describe('a key that cannot work', () => {
  const encrypted = createPrivateKey(key).export({
    type: 'pkcs8',
    format: 'der',
    cipher: 'aes-256-cbc',
    passphrase: 'pw',
  });
  const mlkem = JSON.parse(recipients.mlkem768x25519.privateKey);
  const UNREADABLE = [
    ['1024-bit RSA', rsa('weak', 1024).publicKey, /2048 to 8192 bits; this one has 1024.*keygen/],
    [
      'outsize RSA',
      { kty: 'RSA', e: 'AQAB', n: Buffer.alloc(1025, 0xff).toString('base64url') },
      /has 8200/,
    ],
    ['RSA with the exponent 1', { kty: 'RSA', e: 'AQ', n: jwkOf(key).n }, /exponent|damaged/],
    ['an OpenSSH private key', pem('OPENSSH PRIVATE KEY', '00'), /OpenSSH.*ssh-keygen/],
    ['an OpenSSH public key', 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 me', /OpenSSH/],
    ['an age key', 'age1qqqqqq', /age key/],
    ['an age identity', '# created: today\nAGE-SECRET-KEY-1QQQQ\n', /age key/],
    ['a PuTTY key', 'PuTTY-User-Key-File-3: ssh-ed25519\nEncryption: none', /PuTTY.*puttygen/],
    ['a Java keystore', Buffer.from('feedfeed0000000200000001', 'hex'), /Java keystore.*keytool/],
    ['a Git LFS pointer', 'version https://git-lfs.github.com/spec/v1\nsize 9\n', /git lfs pull/],
    ['a login page', '<!DOCTYPE html>\n<title>Sign in</title>', /HTML page/],
    ['a package', Buffer.from('SEALPACK00000100\x89sealpk\x01', 'latin1'), /package, not a key/],
    ['XML that is cut', asXml(jwkOf(key)).slice(0, 600), /cut short/],
    ['XML that lost a letter', asXml(publicJwk(to)).replace(/(?<=<Modulus>..)./, 'é'), /damaged/],
    [
      'a JWK that lost a letter',
      JSON.stringify(publicJwk(to)).replace(/(?<="n":"..)./, 'é'),
      /damaged/,
    ],
    [
      'a JWK with too long a number',
      { ...jwkOf(senders.p256.privateKey), d: '_'.repeat(44) },
      /damaged/,
    ],
    ['a JWK of two halves', { ...jwkOf(signWith), x: 'B'.repeat(42) + 'A' }, /damaged/],
    ['a path', './keys/server.pub', /file path.*readFile/],
    ['a Windows path', 'C:\\new\\receiver', /file path/],
    ['a file name', 'server.key', /file path/],
    ['32 bytes in base64', Buffer.alloc(32, 0xff).toString('base64'), /32 bytes.*createSecretKey/],
    ['32 bytes in hex', 'ab'.repeat(32), /32 bytes/],
    ['a promise', Promise.resolve(to), /promise.*Await/],
    ['a Blob', new Blob([to]), /a file.*arrayBuffer/],
    ['a URL', new URL('file:///server.pub'), /URL.*readFile/],
    ["in Node's form for an encrypted key", { key, passphrase: 'pw' }, /loadKey/],
    ['a JWK inside other JSON', JSON.stringify({ key: publicJwk(to) }), /no "kty"/],
    ['a JWK as Python prints it', JSON.stringify(publicJwk(to)).replaceAll('"', "'"), /quotes/],
    ['a JWK with no primes', { ...publicJwk(to), d: jwkOf(key).d }, /lacks its primes/],
    ['a PEM with typeset dashes', to.replaceAll('-----', '\u2014\u2013'), /BEGIN line/],
    ['empty', ' \n', /empty/],
    ['prose', 'my key', /not a key/],
    ['a whole video', Buffer.alloc(300000, 1), /too large/],
    ['32 bare bytes', Buffer.alloc(32, 7), /createSecretKey/],
    ['a 128-bit shared key', createSecretKey(Buffer.alloc(16)), /128 bits/],
    ['a pair of texts', recipients.rsa, /publicKey or its privateKey/],
    ['some object', { name: 'key' }, /not a key/],
    ['two keys in one file', to + signedBy, /2 keys/],
    ['a set of two JWKs', { keys: [jwkOf(key), jwkOf(key)] }, /2 keys/],
    ['a set of no JWK', { keys: [5] }, /damaged/],
    ['a P-384 JWK', { kty: 'EC', crv: 'P-384' }, /another type or curve/],
    ['a JWK with a bad member', { kty: 'oct', k: '!' }, /damaged/],
    [
      'a JWK off its curve',
      { ...jwkOf(recipients.p256.privateKey), d: undefined, y: 'A'.repeat(43) },
      /damaged/,
    ],
    ['a cut JWK', JSON.stringify(jwkOf(key)).slice(0, 99), /damaged/],
    ['a short ML-KEM key', { ...mlkem, pub: 'AAAA' }, /damaged/],
    ['a short ML-KEM seed', { ...mlkem, priv: 'AAAA' }, /damaged/],
    ['a PEM with no end', key.slice(0, 500), /cut short/],
    ['a PEM that lost a line', key.replace(/\n.*\n/, '\n'), /damaged/],
    ['a PEM with a stray character', key.replace('\nMII', '\n*II'), /damaged/],
    ['a PEM with no key', pem('DH PARAMETERS', '3000'), /no key/],
    ['a certificate with no key', pem('CERTIFICATE', '3006300030000300'), /damaged/],
    ['a key of an unknown algorithm', pem('PUBLIC KEY', '3007300306012a0300'), /another algorithm/],
  ];
  for (const [name, input, message] of UNREADABLE) {
    it(`because it is ${name} says so`, async () => {
      const error = await refuses(encrypt('', { to: input }), 'INVALID_KEY', message);
      expect(error.message).not.to.match(/error:|routines|asn1|MII/i);
    });
  }

  it('for its job names the option and the remedy', async () => {
    const sealed = await encrypt('', { to });
    const x25519 = recipients.x25519.privateKey;
    await refuses(decrypt(sealed, { key: to }), 'INVALID_KEY', /"key" needs a private key/);
    await refuses(
      decrypt(sealed, { key: signWith }),
      'INVALID_KEY',
      /"key" needs an encryption key/,
    );
    await refuses(
      decrypt(sealed, { key, signedBy: x25519 }),
      'INVALID_KEY',
      /"signedBy" needs a signing key/,
    );
    await refuses(decrypt(sealed, { key, signedBy: '' }), 'INVALID_KEY', /empty/);
    await refuses(
      encrypt('', { to: signedBy }),
      'INVALID_KEY',
      /"to" needs an encryption key.*keygen/,
    );
    await refuses(
      encrypt('', { to: { ...jwkOf(key), use: 'sig' } }),
      'INVALID_KEY',
      /is a signing key/,
    );
    await refuses(
      encrypt('', { to, signWith: { ...jwkOf(senders.rsa.privateKey), key_ops: ['decrypt'] } }),
      'INVALID_KEY',
      /is an encryption key/,
    );
    await refuses(
      encrypt('', { to, signWith: signedBy }),
      'INVALID_KEY',
      /"signWith" needs a private key/,
    );
  });

  it('because its numbers are unusable makes no package', async () => {
    await refuses(
      encrypt('', { to: { kty: 'OKP', crv: 'X25519', x: 'A'.repeat(43) } }),
      'INVALID_KEY',
    );
    await refuses(
      encrypt('', {
        to: { kty: 'RSA', e: 'AQAB', n: Buffer.alloc(256, 0xfe).toString('base64url') },
      }),
      'INVALID_KEY',
    );
  });

  it('because its private half does not match its public half seals nothing', async () => {
    const jwk = createPrivateKey(recipients.rsa.privateKey).export({ format: 'jwk' });
    const mlkem = JSON.parse(recipients.mlkem768x25519.privateKey);
    for (const [whole, name] of [
      ...['n', 'e', 'd', 'p', 'q', 'dp', 'dq', 'qi'].map((name) => [jwk, name]),
      [mlkem, 'pub'],
      [mlkem, 'priv'],
    ]) {
      const changed = flip(Buffer.from(whole[name], 'base64url'), 1).toString('base64url');
      await refuses(encrypt('x', { to: { ...whole, [name]: changed } }), 'INVALID_KEY', /damaged/);
    }
  });

  it('because opening it would take minutes is refused at once', async () => {
    // Four bytes of the salt make room for a longer iteration count, so no outer length changes.
    const hex = encrypted
      .toString('hex')
      .replace(/04(08|10)((?:..){4,12}).{8}02020800/, (_, length, salt) => {
        return `04${length === '08' ? '04' : '0c'}${salt}0206007fffffffff`;
      });
    await refuses(
      loadKey(Buffer.from(hex, 'hex'), { passphrase: 'pw' }),
      'INVALID_KEY',
      /iterations/,
    );
  });
});
