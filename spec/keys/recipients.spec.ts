import { createHash, createPrivateKey, createPublicKey, publicEncrypt } from 'node:crypto';
import { inspect } from 'node:util';
import { expect } from 'chai';
import { decrypt, encrypt, generateKeyPair, loadKey, readHeader } from 'sealpack';
import { script } from '../support/cli.ts';
import { forge } from '../support/forge.ts';
import { failure, flip, refuses } from '../support/helpers.ts';
import { key, kms, PASSPHRASE, recipients, seeded, stranger, to } from '../support/keys.ts';

const open = async (sealed, options) => (await decrypt(sealed, options)).data.toString();
const oaep = (bytes) =>
  publicEncrypt({ key: to, oaepHash: 'sha256', oaepLabel: Buffer.from('sealpack/v1/rsa') }, bytes);

describe('recipients', () => {
  for (const type of Object.keys(recipients)) {
    it(`of type ${type} open a package with a generated key, and no other key does`, async () => {
      const { privateKey, publicKey = privateKey } = await generateKeyPair(type);
      const sealed = await encrypt('hello', { to: publicKey });
      const { keyId } = await loadKey(privateKey);
      expect((await readHeader(sealed)).recipients).to.deep.equal([{ type, keyId }]);
      expect(await open(sealed, { key: privateKey })).to.equal('hello');
      const error = await refuses(
        decrypt(sealed, { key: recipients[type].privateKey }),
        'NO_MATCHING_KEY',
      );
      expect(error.message).to.include(keyId);
    });

    it(`of type ${type} give one error for a damaged wrap and a damaged MAC`, async () => {
      const sealed = await encrypt('', { to: recipients[type].publicKey });
      const { headerLength } = await readHeader(sealed);
      const errorAt = (at) =>
        refuses(decrypt(flip(sealed, at), { key: recipients[type].privateKey }), 'HEADER_TAMPERED');
      expect((await errorAt(headerLength - 33)).message).to.equal(
        (await errorAt(headerLength - 1)).message,
      );
    });
  }

  it('get no predictable file key from a failed or short unwrap', async () => {
    const { keyId } = await loadKey(to);
    const header = (fileKey, wrapped) =>
      forge({ fileKey, recipients: [['rsa', keyId, wrapped]] }).header;
    await readHeader(header(seeded('k', 32), oaep(seeded('k', 32))), { key });
    await refuses(
      readHeader(header(Buffer.alloc(32), Buffer.alloc(256)), { key }),
      'HEADER_TAMPERED',
    );
    await refuses(
      readHeader(header(seeded('k', 16), oaep(seeded('k', 16))), { key }),
      'HEADER_TAMPERED',
    );
    const zeroFirst = seeded('k', 32).fill(0, 0, 1);
    await refuses(
      readHeader(header(zeroFirst, oaep(zeroFirst.subarray(1))), { key }),
      'HEADER_TAMPERED',
    );
  });

  it("open where the platform's RSA drops a file key's leading zeros, as WebKitGTK's does", async () => {
    const fileKey = seeded('k', 32).fill(0, 0, 2);
    const wrapped = oaep(fileKey);
    const { keyId } = await loadKey(to);
    const { header } = forge({ fileKey, recipients: [['rsa', keyId, wrapped]] });
    const { subtle } = crypto;
    const whole = subtle.decrypt.bind(subtle);
    subtle.decrypt = async (...parameters) => {
      const bytes = new Uint8Array(await whole(...parameters));
      return bytes.slice(bytes.findIndex(Boolean)).buffer;
    };
    try {
      expect(await readHeader(header, { key })).to.include({ authenticated: true });
    } finally {
      delete subtle.decrypt;
    }
  });

  it('open many packages at once with one loaded RSA key', async () => {
    const loaded = await loadKey(key);
    const texts = Array.from({ length: 9 }, (_, index) => `package ${index}`);
    const roundTrip = async (text) => open(await encrypt(text, { to }), { key: loaded });
    expect(await Promise.all(texts.map(roundTrip))).to.deep.equal(texts);
  });

  it('can be several, of which each opens it; one given twice is listed once', async () => {
    const pairs = ['rsa', 'x25519', 'p256', 'aes-kw'].map((type) => recipients[type]);
    const sealed = await encrypt('hello', {
      to: [...pairs.map(({ publicKey }) => publicKey), key, kms],
    });
    expect((await readHeader(sealed)).recipients).to.have.length(5);
    for (const one of [...pairs.map(({ privateKey }) => privateKey), kms]) {
      expect(await open(sealed, { key: one })).to.equal('hello');
    }
  });

  it('cannot mix post-quantum and classical public keys', async () => {
    const quantum = recipients.mlkem768x25519.publicKey;
    for (const type of ['rsa', 'x25519', 'p256']) {
      await refuses(
        encrypt('', { to: [quantum, recipients[type].publicKey] }),
        'INVALID_KEY',
        /post-quantum/,
      );
    }
    await encrypt('', { to: [quantum, recipients['aes-kw'].publicKey] });
  });

  it('can be a passphrase, in any Unicode normal form', async () => {
    const sealed = await encrypt('hello', { passphrase: PASSPHRASE });
    expect(sealed[(await readHeader(sealed)).headerLength - 32 - 41], 'logN').to.equal(17);
    expect(await open(sealed, { passphrase: PASSPHRASE.normalize('NFD') })).to.equal('hello');
    await refuses(
      decrypt(sealed, { passphrase: 'wrong' }),
      'NO_MATCHING_KEY',
      /passphrase is wrong/,
    );
    await refuses(decrypt(sealed, { key }), 'NO_MATCHING_KEY', /opens with a passphrase/);
  });

  it('are found in an array of keys, or by a resolver that sees the unverified header', async () => {
    const sealed = await encrypt('hello', { to, privateMetadata: { a: 1 } });
    expect(await open(sealed, { key: [stranger.rsa.privateKey, key] })).to.equal('hello');
    const ring = new Map([[(await loadKey(key)).keyId, key]]);
    const resolver = async (header) => {
      expect(header).to.include({ authenticated: false }).and.not.have.property('privateMetadata');
      return [undefined, ...header.recipients.map(({ keyId }) => ring.get(keyId))];
    };
    expect(await open(sealed, { key: resolver })).to.equal('hello');
    await refuses(decrypt(sealed, { key: () => undefined }), 'NO_MATCHING_KEY');
  });

  it('cost one unwrap, however often a header repeats the key', async () => {
    let unwraps = 0;
    const counting = { ...kms, unwrap: (bytes) => (unwraps++, bytes) };
    const { header } = forge({
      recipients: Array(64).fill([kms.type, kms.keyId, Buffer.alloc(32)]),
    });
    await refuses(readHeader(header, { key: counting }), 'HEADER_TAMPERED');
    expect(unwraps).to.equal(1);
  });

  it('that are custom may wipe their bytes, and their own errors reach the caller', async () => {
    const wiping = (bytes) => [kms.wrap(bytes), bytes.fill(0)][0];
    const sealed = await encrypt('hello', { to: { ...kms, wrap: wiping } });
    expect(await open(sealed, { key: { ...kms, unwrap: wiping } })).to.equal('hello');
    const down = new Error('The KMS is down.');
    expect(
      await failure(decrypt(sealed, { key: { ...kms, unwrap: () => Promise.reject(down) } })),
    ).to.equal(down);
    expect(
      await failure(encrypt('', { to: { ...kms, wrap: () => Buffer.alloc(65536) } })),
    ).to.be.instanceOf(RangeError);
  });

  it('do their slow work off the event loop', async () => {
    const timerRunsDuring = async (work) => {
      let ran = false;
      setImmediate(() => (ran = true));
      await work();
      return ran;
    };
    const [loaded, sealed] = [await loadKey(key), await encrypt('', { to })];
    await decrypt(sealed, { key: loaded });
    expect(await timerRunsDuring(() => decrypt(sealed, { key: loaded }))).to.equal(true);
    expect(await timerRunsDuring(() => encrypt('', { passphrase: 'x' }))).to.equal(true);
  });

  it('load HPKE and ML-KEM only when they are used', async () => {
    const hooks = `export function resolve(name, context, next) {
      if (/hpke$|noble/.test(name)) throw new Error('loads ' + name);
      return next(name, context);
    }`;
    const { done } = script(`
      (await import('node:module')).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hooks)}`)});
      const { encrypt, generateKeyPair } = await import('sealpack');
      for (const to of ${JSON.stringify([to, recipients.x25519.publicKey, recipients.mlkem768x25519.publicKey])}) {
        console.log(await encrypt('', { to }).then(() => 'nothing', (error) => error.message));
      }`);
    expect((await done).stdout).to.equal('nothing\nloads hpke\nloads @panva/hpke-noble\n');
  });
});

describe('a key', () => {
  it('has its RFC 7638 thumbprint as its id', async () => {
    for (const { publicKey, privateKey } of [recipients.rsa, recipients.p256, recipients.x25519]) {
      const jwk = createPublicKey(publicKey).export({ format: 'jwk' });
      const thumbprint = createHash('sha256')
        .update(JSON.stringify(jwk, Object.keys(jwk).sort()))
        .digest('base64url');
      expect(await loadKey(publicKey)).to.include({ keyId: thumbprint, isPrivate: false });
      expect(await loadKey(privateKey)).to.include({ keyId: thumbprint, isPrivate: true });
    }
  });

  it('shows no secret when it is logged', async () => {
    const loaded = await loadKey(key);
    expect(Object.keys(JSON.parse(JSON.stringify(loaded)))).to.deep.equal([
      'type',
      'keyId',
      'isPrivate',
    ]);
    expect(inspect(loaded, { depth: 9, showHidden: true }).length).to.be.below(300);
  });

  it('is generated as 3072-bit RSA by default, and a shared one has no public half', async () => {
    const { privateKey } = await generateKeyPair();
    expect(createPrivateKey(privateKey).asymmetricKeyDetails.modulusLength).to.equal(3072);
    expect(await generateKeyPair('aes-kw')).to.have.all.keys('privateKey');
  });
});
