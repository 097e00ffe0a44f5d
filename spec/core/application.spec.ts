import { writeFileSync } from 'node:fs';
import { expect } from 'chai';
import * as node from 'sealpack';
import * as web from 'sealpack/web';
import { openArchive } from 'sealpack/zip';
import * as v from 'valibot';
import { z } from 'zod';
import { openIn } from '../support/descriptors.ts';
import { forge } from '../support/forge.ts';
import { useGate } from '../support/gate.ts';
import { failure, flip, never, refuses, run, runWeb, useFolder } from '../support/helpers.ts';
import { recipients, signedBy, signWith } from '../support/keys.ts';

const { publicKey: to, privateKey: key } = recipients['aes-kw'];
const EMPTY_ZIP = Buffer.from('PK\x05\x06'.padEnd(22, '\0'));
const sealedWith = (metadata) => node.encrypt(EMPTY_ZIP, { to, signWith, metadata });
const sealed = await sealedWith({ slug: 'dark', version: '2' });
const check = async (metadata, metadataSchema) =>
  node.readHeader(await sealedWith(metadata), { metadataSchema });
const standard = (validate) => ({ '~standard': { version: 1, vendor: 'spec', validate } });

const SCHEMAS = {
  Zod: z.object({ slug: z.string(), version: z.string().transform((text) => text.length + 1) }),
  'Valibot, async': v.objectAsync({
    slug: v.string(),
    version: v.pipeAsync(
      v.string(),
      v.transformAsync(async (text) => text.length + 1),
    ),
  }),
};

describe('in every reader,', () => {
  const path = useFolder();
  const startGate = useGate();
  const saved = (bytes) => (writeFileSync(path('in'), bytes), path('in'));
  const headerOf = async (opening) => {
    const opened = await opening;
    await opened.close();
    return opened.header;
  };
  const stream = (name) => async (bytes, options) => {
    const { header, error } = await run(new node[name]({ ...options, to }), bytes);
    return error ? Promise.reject(error) : header;
  };
  const pair = (name) => async (bytes, options) => {
    const made = new web[name]({ ...options, to });
    await runWeb(made, bytes);
    return made.header;
  };
  const handle = { createWritable: async () => new WritableStream() };

  const WITH_KEY = {
    DecryptStream: stream('DecryptStream'),
    RekeyStream: stream('RekeyStream'),
    decrypt: async (bytes, options) => (await node.decrypt(bytes, options)).header,
    decryptFile: (bytes, options) => node.decryptFile(saved(bytes), path('out'), options),
    readHeader: (bytes, options) => node.readHeader(saved(bytes), options),
    openPackage: (bytes, options) => headerOf(node.openPackage(saved(bytes), options)),
    openArchive: (bytes, options) => headerOf(openArchive(bytes, options)),
    'web DecryptStream': pair('DecryptStream'),
    'web RekeyStream': pair('RekeyStream'),
    'web decrypt': async (bytes, options) => (await web.decrypt(bytes, options)).header,
    'web decryptFile': (bytes, options) => web.decryptFile(new Blob([bytes]), handle, options),
    'web readHeader': (bytes, options) => web.readHeader(new Blob([bytes]), options),
    'web openPackage': (bytes, options) => headerOf(web.openPackage(bytes, options)),
  };
  const READERS = {
    ...WITH_KEY,
    HeaderParserStream: stream('HeaderParserStream'),
    'web HeaderParserStream': pair('HeaderParserStream'),
    'web readHeader with no key': (bytes, options) =>
      web.readHeader(bytes, { ...options, key: undefined }),
    async upload(bytes, options) {
      const { url } = await startGate({ key });
      return (await web.upload(new Blob([bytes]), url, { ...options, key: undefined })).header;
    },
  };
  const readers = Object.entries(READERS);

  for (const [library, metadataSchema] of Object.entries(SCHEMAS)) {
    it(`the output of a schema (${library}) is the metadata of validate and of the result`, async () => {
      for (const [name, read] of readers) {
        const seen = [];
        const validate = (header) => void seen.push(header);
        const header = await read(sealed, { key, metadataSchema, validate });
        expect(header.metadata, name).to.deep.equal({ slug: 'dark', version: 2 }).and.be.frozen;
        expect(header, name).to.be.frozen;
        expect(seen, name).to.have.length(1);
        expect(seen[0].metadata, name).to.equal(header.metadata);
      }
    });

    it(`a schema (${library}) refuses before validate, and names the fields`, async () => {
      const wrong = await sealedWith({ version: 2 });
      const options = { key, metadataSchema, validate: () => expect.fail('It was asked.') };
      for (const [, read] of readers) {
        await refuses(read(wrong, options), 'REJECTED', /metadata\.slug: .+; metadata\.version: /);
      }
    });
  }

  it('validate refuses by a failed result, whose text may be private and stays out', async () => {
    for (const [, read] of readers) {
      const validate = ({ metadata }) => v.safeParse(v.number(), metadata.slug);
      const { message } = await refuses(read(sealed, { key, validate }), 'REJECTED');
      expect(message).not.to.include('dark');
    }
  });

  it('the callbacks get a signal, and outside a gate no context', async () => {
    for (const [name, read] of readers) {
      const calls = [];
      const giving =
        (result) =>
        (_, { signal, ...rest }) => {
          calls.push({ ...rest, isLive: signal instanceof AbortSignal && !signal.aborted });
          return result;
        };
      const callbacks = { key: giving(key), signedBy: giving(signedBy), validate: giving(true) };
      await read(sealed, { ...callbacks, context: "a field of the program's own" });
      const expected = Array(name in WITH_KEY ? 3 : 2).fill({ context: undefined, isLive: true });
      expect(calls, name).to.deep.equal(expected);
    }
  });

  for (const callback of ['signedBy', 'key', 'validate']) {
    it(`that takes a signal, an abort reaches a ${callback} that never answers`, async function () {
      const takesSignal = ([name]) => !/decrypt$|readHeader/.test(name);
      for (const [name, read] of Object.entries(callback === 'key' ? WITH_KEY : READERS).filter(
        takesSignal,
      )) {
        const [controller, reason] = [new AbortController(), new Error('Enough.')];
        let given;
        const hang = (_, { signal }) => ((given = signal), controller.abort(reason), never());
        const error = await failure(
          read(sealed, { key, [callback]: hang, signal: controller.signal }),
        );
        expect([error, error.cause], name).to.include(reason);
        expect(given.aborted, name).to.equal(true);
      }
      expect(openIn(this, path())).to.deep.equal([]);
    });
  }
});

describe('metadataSchema', () => {
  it('sees no header that a built-in check refuses, and key sees the metadata as sealed', async () => {
    const { headerLength } = await node.readHeader(sealed);
    const metadataSchema = standard(() => expect.fail('It was asked.'));
    await refuses(
      node.decrypt(flip(sealed, headerLength - 1), { key, metadataSchema }),
      'HEADER_TAMPERED',
    );
    const find = ({ metadata }) => (metadata.version === '2' ? key : undefined);
    await node.decrypt(sealed, { key: find, metadataSchema: SCHEMAS.Zod });
  });

  it('leaves a rekeyed package its metadata as sealed', async () => {
    const { data } = await run(
      new node.RekeyStream({ key, to, metadataSchema: SCHEMAS.Zod }),
      sealed,
    );
    expect((await node.readHeader(data)).metadata.version).to.equal('2');
  });

  it("may give what is not JSON, and freezes none of the application's own objects", async () => {
    const own = { plan: { seats: [3] }, made: new Date(0), bytes: Buffer.from('x') };
    own.self = own;
    const { metadata } = await check(
      {},
      z.object({}).transform(() => own),
    );
    expect(metadata)
      .to.deep.equal(own)
      .and.include({ made: own.made, bytes: own.bytes, self: metadata });
    expect(metadata.plan.seats).to.be.frozen;
    for (const value of [own, own.plan, own.plan.seats, own.made]) expect(value).not.to.be.frozen;
  });

  it('may be a function, and may write to its input', async () => {
    const fill = standard((value) => ({ value: Object.assign(value, { seats: 1 }) }));
    const { metadata } = await check(
      { a: 1 },
      Object.assign(() => {}, fill),
    );
    expect(metadata).to.deep.equal({ a: 1, seats: 1 });
  });

  it('keeps a field named __proto__ a field, and takes any depth that the limits allow', async () => {
    const metadata = `{"__proto__":{"admin":true},"deep":${'['.repeat(20_000)}${']'.repeat(20_000)}}`;
    const options = { metadataSchema: z.unknown(), limits: { maxMetadataDepth: Infinity } };
    const header = await node.readHeader(forge({ metadata }).header, options);
    expect(Object.keys(header.metadata)).to.deep.equal(['__proto__', 'deep']);
    expect(header.metadata.admin).to.equal(undefined);
  });

  it("says where and why, and keeps the schema's issues as the cause", async () => {
    const schema = v.object({ files: v.array(v.object({ size: v.number('Give a number.') })) });
    const error = await refuses(check({ files: [{ size: 1 }, { size: '' }] }, schema), 'REJECTED');
    expect(error.message).to.equal(
      "The receiver does not accept this package's metadata. metadata.files.1.size: Give a number.",
    );
    expect(error.cause[0].expected).to.equal('number');
    await refuses(
      check(
        {},
        z.object({}).refine(() => false, 'No.'),
      ),
      'REJECTED',
      /\. metadata: No\.$/,
    );
    await refuses(
      check(
        {},
        standard(() => ({ issues: [] })),
      ),
      'REJECTED',
    );
  });

  it("keeps a stranger's names and values short, on one line and inert", async () => {
    const text = `\x1b[2J\r\n\x9b\u202e\u2028${'🎨'.repeat(200)}`;
    const metadata = Object.fromEntries(Array.from({ length: 50 }, (_, n) => [n + text, text]));
    for (const [schema, more] of [
      [v.record(v.string(), v.number()), /; and 45 more$/],
      [z.strictObject({}), /\.\.\.$/],
    ]) {
      const { message } = await refuses(check(metadata, schema), 'REJECTED', more);
      expect(message).to.match(/^[ -~\ufffd🎨]{1,1000}$/u);
      expect(message.length).to.be.below(1000);
    }
  });

  it("passes a schema's own error on, as it does that of validate", async () => {
    const error = new Error('The database is away.');
    expect(
      await failure(
        check(
          {},
          standard(() => Promise.reject(error)),
        ),
      ),
    ).to.equal(error);
  });

  it('is a TypeError unless it is a Standard Schema', () => {
    const later = { '~standard': { version: 2, validate() {} } };
    for (const metadataSchema of [null, false, { slug: z.string() }, z.object, later]) {
      expect(() => new node.HeaderParserStream({ metadataSchema })).to.throw(
        TypeError,
        /Standard Schema/,
      );
    }
  });
});

describe('the result of validate', () => {
  const [zod, valibot] = [z.object({ slug: z.string() }), v.object({ slug: v.string() })];

  for (const [what, validate] of Object.entries({
    "Zod's safeParse": ({ metadata }) => zod.safeParse(metadata),
    "Zod's safeParseAsync": ({ metadata }) => zod.safeParseAsync(metadata),
    "Zod's error": ({ metadata }) => zod.safeParse(metadata).error,
    "Valibot's safeParse": ({ metadata }) => v.safeParse(valibot, metadata),
    "a Standard Schema's validate": ({ metadata }) => zod['~standard'].validate(metadata),
  })) {
    it(`may be ${what}`, async () => {
      await node.readHeader(sealed, { validate });
      await refuses(node.readHeader(await sealedWith({}), { validate }), 'REJECTED');
    });
  }
});
