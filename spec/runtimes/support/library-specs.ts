import { expect } from 'chai';
// By path: the package.json of spec/runtimes hides the name 'sealpack'.
import { decrypt, encrypt } from '../../../dist/bundle/index.js';
import { fixtures } from '../../support/fixtures.ts';
import { expectBytes, MiB, plaintext, ZIP } from '../../support/helpers.ts';
import { key, kms, PASSPHRASE, recipients, signedBy, signWith, to } from '../../support/keys.ts';

const base64 = (bytes) => Buffer.from(bytes).toString('base64');
const bytesOf = (text) => Buffer.from(text, 'base64');
const metadata = { name: 'Café 🎨' };

/** A fixture as the arguments of the operation `decryptStream`. */
export function argumentsOf({ bytes, options }) {
  const { key, signedBy = 'anyone' } = options;
  const portable = key === kms ? { ...kms, mask: base64(kms.wrap(Buffer.alloc(32))) } : key;
  return [base64(bytes), { ...options, key: portable, signedBy }];
}

/** The specs of an entry point. `call(name, ...args)` runs one of project/operations.js on it. */
export function librarySpecs(call) {
  /** Seals in the runtime, and opens both there and here. */
  async function expectRoundTrip(content, writing, reading) {
    const sealed = await call('encryptStream', base64(content), { ...writing, metadata });
    expect(sealed.error).to.equal(undefined);
    expectBytes((await decrypt(bytesOf(sealed.data), reading)).data, content);
    const opened = await call('decryptStream', sealed.data, reading);
    expect(opened.error).to.equal(undefined);
    expect(opened.header).to.deep.include({ metadata, authenticated: true });
    expectBytes(bytesOf(opened.data), content);
  }

  for (const type of Object.keys(recipients)) {
    it(`seals and opens with a new ${type} key`, async () => {
      const { privateKey: key, publicKey: to = key } = await call('generateKeyPair', type);
      await expectRoundTrip(plaintext(40_000), { to }, { key, signedBy: 'anyone' });
    });
  }

  for (const type of ['ed25519', 'p256', 'rsa']) {
    it(`signs and verifies with a new ${type} key`, async () => {
      const { privateKey: signWith, publicKey: signedBy } = await call('generateKeyPair', type);
      await expectRoundTrip(plaintext(MiB + 1), { to, signWith }, { key, signedBy });
    });
  }

  it('seals and opens with a passphrase', () => {
    const secret = { passphrase: PASSPHRASE };
    return expectRoundTrip(plaintext(100), secret, { ...secret, signedBy: 'anyone' });
  });

  it('seals and opens bytes in memory', async () => {
    for (const content of [plaintext(0), plaintext(100_000)]) {
      const opened = await call('roundTrip', base64(content), { to, signWith }, { key, signedBy });
      expectBytes(bytesOf(opened), content);
    }
  });

  it('reads a range of a Blob', async () => {
    const sealed = base64(await encrypt(plaintext(MiB), { to, signWith }));
    const range = await call('readRange', sealed, { key, signedBy }, { start: 5e5, end: 6e5 });
    expectBytes(bytesOf(range), plaintext(MiB).subarray(5e5, 6e5 + 1));
  });

  it("reads a Blob's header with no key", async () => {
    const sealed = base64(await encrypt('text', { to, signWith, metadata }));
    const { header } = await call('readHeader', sealed, { signedBy });
    expect(header).to.deep.include({ metadata, size: 4 });
  });

  it('refuses a ZIP, and says what it is', async () => {
    const { error } = await call('readHeader', base64(ZIP), { signedBy });
    expect(error.code).to.equal('ERR_SEALPACK_NOT_A_PACKAGE');
    expect(error.message).to.include('ZIP');
  });

  it('opens each sound fixture, and refuses each other one at the same byte as Node', async () => {
    for (const fixture of fixtures) {
      const { name, code, offset, released, metadata, privateMetadata } = fixture;
      const { header, data, error } = await call('decryptStream', ...argumentsOf(fixture));
      expect(error?.code, `${name}: ${error?.message}`).to.equal(code && `ERR_SEALPACK_${code}`);
      expect(error?.offset, name).to.equal(offset);
      expectBytes(bytesOf(data), plaintext(released));
      if (!code) expect(header, name).to.deep.include({ metadata, privateMetadata });
    }
  });
}
