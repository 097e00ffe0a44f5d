import { createHash } from 'node:crypto';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import * as node from 'sealpack';
import * as web from 'sealpack/web';
import { script } from '../support/cli.ts';
import { expectBytes, failure, MiB, plaintext, refuses, run } from '../support/helpers.ts';
import { key, kms, recipients, signedBy, signWith, stranger, to } from '../support/keys.ts';

const bytes = plaintext(MiB);
const unsigned = await node.encrypt(bytes, { to });

for (const [entry, api] of Object.entries({ sealpack: node, 'sealpack/web': web })) {
  describe(`in ${entry}`, () => {
    it('encrypt and decrypt take the bytes as they were at the call', async () => {
      const input = Buffer.from(bytes);
      const sealing = api.encrypt(input, { to });
      input.fill(0);
      const sealed = await sealing;
      const opening = api.decrypt(sealed, { key });
      sealed.fill(0);
      expectBytes((await opening).data, bytes);
    });

    it('readHeader and openPackage take their options as they were at the call', async () => {
      for (const read of [api.readHeader, api.openPackage]) {
        const options = { key, signedBy };
        const reading = read(unsigned, options);
        options.signedBy = 'anyone';
        await refuses(reading, 'UNTRUSTED_SIGNER');
      }
    });

    it('metadata that JSON would empty or change is a TypeError that names it', async () => {
      const lost = [
        Promise.resolve(1),
        /x/,
        new Error('x'),
        new Blob(['x']),
        new ArrayBuffer(1),
        new DataView(new ArrayBuffer(1)),
        new WeakMap(),
        new Date(NaN),
        runInNewContext('new Map([[1, 2]])'),
      ];
      for (const option of ['metadata', 'privateMetadata']) {
        for (const value of lost) {
          const error = await failure(api.encrypt('', { to, [option]: { deep: { value } } }));
          expect(error).to.be.instanceOf(TypeError);
          expect(error.message).to.include(`"${option}"`).and.include('"value"');
        }
        const whole = await failure(api.encrypt('', { to, [option]: Promise.resolve({ a: 1 }) }));
        expect(whole).to.be.instanceOf(TypeError);
      }
    });

    it('metadata may hold class instances and toJSON', async () => {
      class Licence {
        seats = 3;
      }
      const metadata = {
        licence: new Licence(),
        at: new Date(0),
        home: new URL('https://a.example'),
      };
      const header = await api.readHeader(await api.encrypt('', { to, metadata }));
      expect(header.metadata).to.deep.equal({
        licence: { seats: 3 },
        at: '1970-01-01T00:00:00.000Z',
        home: 'https://a.example/',
      });
    });

    it('another spelling of an option that guards something is a TypeError', async () => {
      const readers = [
        (options) => api.decrypt(unsigned, options),
        (options) => api.readHeader(unsigned, options),
        (options) => api.openPackage(unsigned, options),
        async (options) => new api.DecryptStream(options),
        async (options) => new api.HeaderParserStream(options),
        async (options) => new api.RekeyStream({ to, ...options }),
      ];
      const writers = [
        (options) => api.encrypt('', options),
        async (options) => new api.EncryptStream(options),
      ];
      for (const [calls, base, right, ...wrong] of [
        [readers, { key }, 'signedBy', 'signedby', 'signed_by', 'signed-by', 'SignedBy', 'signBy'],
        [readers, { key }, 'signedBy', 'singedBy'],
        [readers, { key }, 'validate', 'Validate'],
        [readers, { key }, 'limits', 'Limits'],
        [readers, { key }, 'flag', 'FLAG'],
        [writers, { to }, 'signWith', 'signwith', 'sign_with', 'signedWith', 'singWith'],
        [writers, { to }, 'privateMetadata', 'privateMetaData', 'private_metadata'],
      ]) {
        for (const call of calls) {
          for (const name of wrong) {
            const error = await failure(call({ ...base, [name]: signedBy }));
            expect(error, name).to.be.instanceOf(TypeError);
            expect(error.message).to.include(`Write "${right}"`);
          }
        }
      }
    });

    it("one options object may serve every call, and hold an application's fields", async () => {
      const shared = { to, key, signWith, signedBy, flag: 'THEME', tenant: 7, logger: console };
      const { header } = await api.decrypt(await api.encrypt('', shared), shared);
      expect(header.signer.trusted).to.equal(true);
    });

    it('limits hold when they are inherited or are getters', async () => {
      class Limits {
        get maxSize() {
          return 5;
        }
      }
      for (const options of [
        { key, limits: Object.create({ maxSize: 5 }) },
        { key, limits: new Limits() },
        Object.create({ key, limits: { maxSize: 5 } }),
      ]) {
        await refuses(api.decrypt(unsigned, options), 'LIMIT_EXCEEDED');
        await refuses(api.readHeader(unsigned, options), 'LIMIT_EXCEEDED');
        await refuses(api.openPackage(unsigned, options), 'LIMIT_EXCEEDED');
      }
    });
  });
}

describe('a check that is off by mistake', () => {
  const SCHEMA = "{ '~standard': { version: 1, validate: (value) => ({ value }) } }";

  /** Reads an unsigned package twice with each of these options, and gives the warnings' lines. */
  async function warningsOf(...options) {
    const { status, stderr } = await script(`
      import { decrypt, encrypt, generateKeyPair } from 'sealpack';
      const { privateKey: key } = await generateKeyPair('aes-kw');
      const sealed = await encrypt('text', { to: key });
      for (const options of [${options}, ${options}]) await decrypt(sealed, { key, ...options });
    `).done;
    expect(status, stderr).to.equal(0);
    return stderr.split('\n').filter((line) => line.includes('Warning:'));
  }

  for (const [options, words] of [
    ['{ signedBy: process.env.SEALPACK_UNSET }', "signedBy: 'anyone'"],
    ['{ maxSize: 1 }', 'limits: { maxSize }'],
    ['{ limit: 1 }', 'limits: { maxSize }'],
    ['{ validate: () => null }', 'return false or throw'],
    ['{ validate: async () => 0 }', 'return false or throw'],
    ["{ validate: () => '' }", 'return false or throw'],
    ['{ validate: () => new Error() }', 'return false or throw'],
    ["{ validate: () => 'Too old.' }", 'returned a string'],
    ...['metadataschema', 'metadata_schema', 'metdataShema', 'schema'].map((name) => [
      `{ ${name}: ${SCHEMA} }`,
      `"${name}" holds a schema that no reader runs. Write "metadataSchema"`,
    ]),
  ]) {
    it(`goes on working with ${options}, and warns once`, async () => {
      const warnings = await warningsOf(options);
      expect(warnings).to.have.length(1);
      expect(warnings[0]).to.include(words);
    });
  }

  it('is not reported where nothing is amiss', async () => {
    const sound = [
      '{}',
      "{ signedBy: 'anyone' }",
      '{ maxSize: 1, limits: { maxSize: 9 } }',
      '{ validate() {} }',
      '{ validate: () => true }',
      '{ validate: () => ({ success: true, issues: [] }) }',
      "{ schema: 'public', metadata_schema: { type: 'object' } }",
      `{ metadataSchema: ${SCHEMA}, querySchema: ${SCHEMA} }`,
    ];
    expect(await warningsOf(...sound)).to.deep.equal([]);
  });
});

describe("a stranger's header", () => {
  it('is refused before its metadata is frozen', async () => {
    const metadata = { list: Array.from({ length: 5000 }, () => []) };
    const sealed = await node.encrypt('', { to, metadata, signWith: stranger.ed25519.privateKey });
    const { freeze } = Object;
    let frozen = 0;
    Object.freeze = (value) => (frozen++, freeze(value));
    try {
      await refuses(node.decrypt(sealed, { key, signedBy }), 'UNTRUSTED_SIGNER');
      expect(frozen).to.be.below(100);
      await node.decrypt(sealed, { key });
      expect(frozen).to.be.above(5000);
    } finally {
      Object.freeze = freeze;
    }
  });

  it('has little of its text quoted in a message', async () => {
    const many = Array.from({ length: 64 }, (_, n) => ({
      ...kms,
      keyId: `${n}`.padEnd(1000, 'x'),
    }));
    const sealed = await node.encrypt('', { to: many });
    const { message } = await refuses(node.decrypt(sealed, { key }), 'NO_MATCHING_KEY', /60 more/);
    expect(message.length).to.be.below(1000);
  });
});

describe('header.id', () => {
  it('is the labelled hash that the format describes, in every reader', async () => {
    const sha256 = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest();
    const { header, data } = await run(new node.EncryptStream({ to, flag: 'THEME' }), bytes);
    const { context, salt, commitment } = await fieldsOf(data);
    const id = sha256(Buffer.from('sealpack/v1/id'), context, salt, commitment);
    expect(header.id).to.equal(id.toString('base64url'));
    for (const api of [node, web]) {
      expect((await api.readHeader(data)).id).to.equal(header.id);
      expect((await api.decrypt(data, { key })).header.id).to.equal(header.id);
    }
  });

  it('differs between two packages of one file, and outlasts a rekey', async () => {
    const { id } = await node.readHeader(unsigned);
    expect((await node.readHeader(await node.encrypt(bytes, { to }))).id).not.to.equal(id);
    const rekey = new node.RekeyStream({ key, to: recipients.x25519.publicKey });
    const { header, data } = await run(rekey, unsigned);
    expect([header.id, (await node.readHeader(data)).id]).to.deep.equal([id, id]);
  });
});

describe('a Uint8Array of another realm, as under Jest', () => {
  it('goes through write() and end() of a Transform', async () => {
    const foreign = (text) => runInNewContext(`new Uint8Array([${Buffer.from(text).join()}])`);
    const stream = new node.EncryptStream({ to });
    stream.write(foreign('one '));
    stream.end(foreign('two'));
    const { data } = await node.decrypt(Buffer.concat(await stream.toArray()), { key });
    expect(data.toString()).to.equal('one two');
  });
});

async function fieldsOf(sealed) {
  const { decodeHeader } = await import('../../lib/format/header.ts');
  const { DEFAULT_LIMITS } = await import('../../lib/format/limits.ts');
  const { contextOf } = await import('../../lib/crypto/header-hashes.ts');
  const { webBackend } = await import('../../lib/crypto/web-backend.ts');
  const { headerLength } = await node.readHeader(sealed);
  const fields = decodeHeader(sealed.subarray(0, headerLength), { limits: DEFAULT_LIMITS });
  return { ...fields, context: await contextOf(webBackend, fields.flag, fields.rawManifest) };
}
