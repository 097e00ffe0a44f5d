import { createPrivateKey } from 'node:crypto';
import { expect } from 'chai';
import {
  decrypt,
  encrypt,
  EncryptStream,
  exportPublicKey,
  generateKeyPair,
  loadKey,
  readHeader,
} from 'sealpack';
import { script } from '../support/cli.ts';
import { failure, refuses, run } from '../support/helpers.ts';
import { privateJwk, publicJwk } from '../support/key-forms.ts';
import {
  key,
  kms,
  recipients,
  senders,
  signedBy,
  signWith,
  stranger,
  to,
} from '../support/keys.ts';
import { asSsh, sshArmour } from '../support/ssh.ts';

describe('a key that is changed after the call', () => {
  it('still seals for the recipient that it was', async () => {
    const [bytes, jwk, signer] = [Buffer.from(to), publicJwk(to), Buffer.from(signWith)];
    const streams = [bytes, jwk].map((one) => new EncryptStream({ to: one, signWith: signer }));
    bytes.write(stranger.rsa.publicKey);
    Object.assign(jwk, publicJwk(stranger.rsa.publicKey));
    signer.fill(0);
    for (const stream of streams) {
      const { data } = await run(stream, Buffer.from('hello'));
      expect(String((await decrypt(data, { key, signedBy })).data)).to.equal('hello');
    }
  });

  it('still opens, and trusts the senders that it held', async () => {
    const sealed = await encrypt('hello', { to, signWith });
    const [bytes, set] = [Buffer.from(key), { keys: [publicJwk(signedBy)] }];
    const [opening, loading] = [decrypt(sealed, { key: bytes, signedBy: set }), loadKey(bytes)];
    bytes.fill(0);
    set.keys[0].x = publicJwk(stranger.ed25519.publicKey).x;
    expect(String((await opening).data)).to.equal('hello');
    expect(await loading).to.include({ type: 'rsa' });
  });
});

describe("a key's secret", () => {
  const jwks = [
    ...[key, signWith, recipients.x25519.privateKey, recipients.p256.privateKey].map(privateJwk),
    ...['aes-kw', 'mlkem768x25519'].map((type) => JSON.parse(recipients[type].privateKey)),
  ];
  const secretOf = ({ d, k, priv }) => d ?? k ?? priv;

  it('is in no member of a loaded key, own or inherited', async () => {
    for (const jwk of jwks) {
      const loaded = await loadKey(jwk);
      const names = [loaded, Object.getPrototypeOf(loaded)].flatMap(Object.getOwnPropertyNames);
      expect(JSON.stringify(names.map((name) => loaded[name]))).not.to.include(secretOf(jwk));
    }
  });

  it("is not left in Node's shared Buffer pool, nor is its passphrase", async () => {
    const passphrase = 'a passphrase to look for';
    const lock = (cipher) =>
      createPrivateKey(signWith).export({ type: 'pkcs8', format: 'pem', cipher, passphrase });
    const keys = [
      ...jwks,
      lock('des-ede3-cbc'),
      lock('aes-256-cbc'),
      sshArmour(asSsh(signWith).file),
    ];
    const secrets = [
      ...jwks.map((jwk) => Buffer.from(secretOf(jwk), 'base64url')),
      Buffer.from(passphrase),
    ];
    const { stdout } = await script(`
      import { decrypt, encrypt, loadKey } from 'sealpack';
      // One pool for the whole run. The first of these is too large for what is left of the old one.
      Buffer.poolSize = 2 ** 23;
      const pool = Buffer.from(Buffer.allocUnsafe(2 ** 17).buffer);
      for (const input of ${JSON.stringify(keys)}) {
        const key = await loadKey(input, { passphrase: '${passphrase}' });
        if (key.type === 'ed25519') await encrypt('', { to: ${JSON.stringify(to)}, signWith: key });
        else await decrypt(await encrypt('', { to: key }), { key });
      }
      Buffer.from('a canary');
      const secrets = ${JSON.stringify([Buffer.from('a canary'), ...secrets].map((one) => [...one]))};
      console.log(secrets.map((bytes) => pool.includes(Uint8Array.from(bytes))).join());`).done;
    expect(stdout).to.equal(`true${',false'.repeat(secrets.length)}\n`);
  });
});

describe('an error about a key', () => {
  it("keeps the platform's error as its cause", async () => {
    const offCurve = { ...publicJwk(recipients.p256.publicKey), y: 'A'.repeat(43) };
    const zero = { kty: 'OKP', crv: 'X25519', x: 'A'.repeat(43) };
    for (const input of [offCurve, zero, { kty: 'oct', k: '!' }]) {
      const { cause } = await refuses(encrypt('', { to: input }), 'INVALID_KEY', /damaged/);
      expect(cause).to.be.instanceOf(Error);
    }
  });

  const attempt = (setUp) =>
    script(`
      import { runInNewContext } from 'node:vm';
      import { decrypt, encrypt } from 'sealpack/web';
      const { publicKey: to, privateKey: key } = ${JSON.stringify(recipients.x25519)};
      ${setUp}
      await encrypt('', { to })
        .then((sealed) => decrypt(sealed, { key }))
        .then(() => console.log('works'), (error) => console.log(String(error)));`).done;

  it('names WebCrypto where that is missing', async () => {
    const { stdout } = await attempt(
      "Object.defineProperty(crypto, 'subtle', { value: undefined });",
    );
    expect(stdout).to.match(/^TypeError: sealpack needs WebCrypto.*HTTPS/);
  });

  it('names the browser where that lacks an algorithm', async () => {
    const { stdout } = await attempt(
      "crypto.subtle.importKey = () => Promise.reject(new DOMException('', 'NotSupportedError'));",
    );
    expect(stdout).to.include('This browser lacks x25519 keys');
  });

  it("does not blame a good key for jsdom's globals", async () => {
    const { stdout } = await attempt(
      "Object.assign(globalThis, runInNewContext('({ Uint8Array, ArrayBuffer })'));",
    );
    const isNode20 = process.version.startsWith('v20.');
    expect(stdout).to.match(isNode20 ? /^TypeError: .*jsdom/ : /^works/);
  });
});

describe('exportPublicKey', () => {
  it('gives the public half as it was made', async () => {
    const { rsa, x25519, p256, mlkem768x25519 } = recipients;
    for (const { publicKey, privateKey } of [rsa, x25519, p256, senders.ed25519]) {
      expect(await exportPublicKey(privateKey)).to.equal(publicKey);
    }
    const text = await exportPublicKey(mlkem768x25519.privateKey);
    expect(JSON.parse(text)).to.eql(JSON.parse(mlkem768x25519.publicKey));
    const { line, file } = asSsh(signWith);
    expect(await exportPublicKey(sshArmour(file))).to.equal(`${line}\n`);
  });

  it('gives no half that would receive what its key refuses to open', async () => {
    const signing = { ...privateJwk(key), use: 'sig' };
    const publicKey = await exportPublicKey(signing);
    await refuses(encrypt('', { to: publicKey }), 'INVALID_KEY', /is a signing key/);
    await readHeader(await encrypt('', { to: kms, signWith: signing }), { signedBy: publicKey });
  });
});

describe('generateKeyPair', () => {
  it('never gives a bare key where protection was meant', async () => {
    for (const [type, options] of [
      ['x25519', { passphrase: '' }],
      ['x25519', { password: 'sesame' }],
      ['x25519', 'sesame'],
      ['aes-kw', { passphrase: 'sesame' }],
      ['mlkem768x25519', { passphrase: 'sesame' }],
    ]) {
      expect(await failure(generateKeyPair(type, options))).to.be.instanceOf(TypeError);
    }
  });

  it('warns of a passphrase that is there but undefined, as from an unset variable', async () => {
    const warningsOf = async (options) => {
      const program = `import { generateKeyPair } from 'sealpack';
        await generateKeyPair('x25519', ${options});`;
      return (await script(program).done).stderr;
    };
    expect(await warningsOf('{ passphrase: undefined }')).to.include(
      'SEALPACK_PASSPHRASE_UNDEFINED',
    );
    expect(await warningsOf('{}')).not.to.include('SEALPACK_');
  });

  it('can be mapped over types', async () => {
    const [pair] = await Promise.all(['x25519'].map(generateKeyPair));
    expect(await loadKey(pair.privateKey)).to.include({ type: 'x25519' });
  });
});
