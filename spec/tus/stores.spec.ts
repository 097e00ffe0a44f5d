import { readFileSync, rmSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { AzureStore } from '@tus/azure-store';
import { GCSStore } from '@tus/gcs-store';
import { S3Store } from '@tus/s3-store';
import { Upload } from '@tus/server';
import { expect } from 'chai';
import fc from 'fast-check';
import { createGate } from 'sealpack/tus';
import { upload } from 'sealpack/web';
import { shell } from '../support/cli.ts';
import { expectBytes, MiB, plaintext, ROOT, seal, useFolder } from '../support/helpers.ts';
import { key } from '../support/keys.ts';
import { Bucket, configFor } from '../support/s3.ts';
import { TUS, useTus } from '../support/tus.ts';
import { needsUnix } from '../support/unix.js';

const GiB = 1024 * MiB;
const content = plaintext(100_000);
const { sealed } = await seal(content);

/** Makes a gate, and gives our warnings. */
function gateOn(store) {
  const { emitWarning } = process;
  const warnings = [];
  process.emitWarning = (message, { code }) => warnings.push(`${code}: ${message}`);
  try {
    createGate({ key, signedBy: 'anyone', limits: { maxSize: 1 }, path: '/', store });
  } finally {
    process.emitWarning = emitWarning;
  }
  return warnings;
}

describe('the resumable gate, on @tus/file-store', () => {
  const serve = useTus();
  const path = useFolder();

  it('does not take an upload or an outcome for missing while descriptors run out', async () => {
    needsUnix();
    const server = await serve();
    const [unfinished, ended] = [
      await server.create(sealed.length),
      await server.create(sealed.length),
    ];
    await server.patch(ended, 0, sealed);
    const job = { key, directory: server.directory, urls: [unfinished, ended] };
    writeFileSync(path('job.json'), JSON.stringify(job));
    const code = `
      import { closeSync, openSync, readFileSync } from 'node:fs';
      import { FileStore } from '@tus/file-store';
      import { createGate } from 'sealpack/tus';
      const { key, directory, urls } = JSON.parse(readFileSync(process.env.JOB));
      const [errors, statuses, taken] = [new Set(), [], []];
      const gate = createGate({
        key, signedBy: 'anyone', limits: { maxSize: 2 ** 20 }, path: '/uploads',
        store: new FileStore({ directory }), onError: ({ code }) => errors.add(code),
      });
      const heads = async () => {
        for (const url of urls) {
          const init = { method: 'HEAD', headers: ${JSON.stringify(TUS)} };
          statuses.push((await gate.fetch(new Request('http://gate' + url, init), () => {})).status);
        }
      };
      await heads();
      try { for (;;) taken.push(openSync('/dev/null')); } catch {}
      await heads();
      taken.forEach((fd) => closeSync(fd));
      await heads();
      process.stdout.write(JSON.stringify([...statuses, ...errors]));`;
    const { stdout, stderr } = await shell(
      'ulimit -n 400; exec "$NODE" --input-type=module -e "$CODE"',
      {
        cwd: ROOT,
        env: { NODE: process.execPath, CODE: code, JOB: path('job.json') },
      },
    );
    expect(stdout, stderr).to.equal('[200,200,423,423,200,200,"EMFILE"]');
  });

  it('does not say that an upload is removed while its file is still there', async () => {
    const server = await serve();
    const location = await server.create(sealed.length);
    const file = join(server.directory, location.slice(-64));
    const { remove } = server.store;
    // Like a file that is locked, a folder cannot be unlinked.
    server.store.remove = (id) => {
      if (file.endsWith(id) && !id.includes('-')) (rmSync(file), mkdirSync(file));
      return remove(id);
    };
    expect((await server.ask(location, 'DELETE', TUS)).status).to.equal(500);
  });
});

describe('the resumable gate, on a store that lacks something', () => {
  const serve = useTus();

  /** What `GCSStore` uses of a `Bucket`, in memory. */
  function bucketInMemory() {
    const objects = new Map();
    const file = (name) => ({
      name,
      createReadStream: () => Readable.from(objects.get(name).chunks),
      createWriteStream({ metadata }) {
        const chunks = [];
        return new Writable({
          write: (chunk, _, done) => (chunks.push(chunk), done()),
          final: (done) => (objects.set(name, { ...metadata, chunks }), done()),
        });
      },
      getMetadata(done) {
        const { chunks, metadata } = objects.get(name) ?? {};
        done(
          chunks ? null : { code: 404 },
          chunks && { metadata, size: Buffer.concat(chunks).length },
        );
      },
      setMetadata: async (metadata) => Object.assign(objects.get(name), metadata),
      delete: async () => objects.delete(name),
    });
    const combine = async (sources, { name }) =>
      objects.set(name, { chunks: sources.flatMap((source) => objects.get(source.name).chunks) });
    return { name: Bucket, file, combine };
  }

  it('warns that @tus/gcs-store removes nothing, and takes uploads', async () => {
    const store = new GCSStore({ bucket: bucketInMemory() });
    expect(gateOn(store).join()).to.match(/^SEALPACK_STORE_KEEPS_UPLOADS: .*cannot remove/);
    const server = await serve({ store });
    await upload(new Blob([sealed]), server.url, { chunkSize: 40_000, retryDelays: [] });
    expectBytes(server.handled[0], content);
    expect(server.errors).to.deep.equal([]);
  });

  it('refuses @tus/azure-store at once', () => {
    const store = new AzureStore({ client: { containerName: Bucket } });
    expect(() => gateOn(store)).to.throw(TypeError, 'cannot tell a missing upload from a failure');
  });
});

describe('the resumable gate, and the inside of S3Store', () => {
  /** A store whose client makes no request. `parts` has the length of each part that it was sent. */
  function offline(options = {}) {
    const store = new S3Store({ s3ClientConfig: { ...configFor(1), bucket: Bucket }, ...options });
    const sent = { parts: [], tail: 0 };
    const lengthOf = async ({ Body }) => Buffer.concat(await Body.toArray()).length;
    store.client = {
      uploadPart: async (request) => ({
        ETag: (sent.parts[request.PartNumber - 1] = await lengthOf(request)),
      }),
      putObject: async (request) => ({ ETag: (sent.tail = await lengthOf(request)) }),
      listObjectsV2: async () => ({}),
      listMultipartUploads: async () => ({}),
    };
    return { store, sent };
  }

  /** `uploadParts` with no bytes: full parts, and then a rest that is a part only if it can be. */
  function cutByCalculation({ file: { size } }, length, _number, offset) {
    const full = this.calcOptimalPartSize(size);
    const [parts, rest] = [Array(Math.floor(length / full)).fill(full), length % full];
    const isPart = rest >= this.minPartSize || offset + length === size;
    return rest > 0 && isPart ? [...parts, rest] : parts;
  }

  /** The parts of an upload in requests of these lengths, over and over. */
  async function partsOf(cut, size, lengths, isDeferred) {
    const parts = [];
    for (let [sent, stored, turn] = [0, 0, 0]; sent < size; turn++) {
      sent = Math.min(size, sent + lengths[turn % lengths.length]);
      const file = { size: isDeferred && sent < size ? undefined : size };
      for (const part of await cut({ file }, sent - stored, parts.length + 1, stored)) {
        parts.push(part);
        stored += part;
      }
    }
    return parts;
  }

  function calculator(options) {
    const { store } = offline(options);
    store.uploadParts = cutByCalculation;
    gateOn(store);
    return store.uploadParts;
  }

  it('finds every member that it uses, in the version that its source names', () => {
    expect(gateOn(offline().store)).to.deep.equal([]);
    const read = (path) => readFileSync(join(ROOT, path), 'utf8');
    const { version } = JSON.parse(read('node_modules/@tus/s3-store/package.json'));
    const [line] = /^\d+\.\d+\./.exec(version);
    expect(read('lib/tus/stores/s3.ts')).to.include(`Checked against version ${line}`);
  });

  it('warns of a store that lacks one', () => {
    const { store } = offline();
    store.uploadParts = undefined;
    expect(gateOn(store).join()).to.match(
      /^SEALPACK_S3_STORE_UNKNOWN: This S3Store has no uploadParts,/,
    );
  });

  it('has it cut requests into the parts that the calculation below gives', async () => {
    const options = { partSize: 80, minPartSize: 50, maxMultipartParts: 10 };
    for (const [size, lengths] of [
      [790, [55]],
      [3000, [320]],
      [3000, [1000, 51]],
    ]) {
      const { store, sent } = offline(options);
      gateOn(store);
      const cut = async ({ file }, length, number, offset) => {
        const info = { file: new Upload({ id: 'a', offset, ...file }) };
        await store.uploadParts(info, Readable.from([Buffer.alloc(length)]), number, offset);
        return sent.parts.slice(number - 1);
      };
      const parts = await partsOf(cut, size, lengths);
      expect(parts).to.deep.equal(await partsOf(calculator(options), size, lengths));
      expect(parts).to.have.length.within(9, 10);
    }
  });

  it("keeps every size up to 5 TiB within S3's limits on parts, however it is sent", async () => {
    const cut = calculator();
    const unaided = cutByCalculation.bind(offline().store);
    expect(await partsOf(unaided, 79 * GiB, [32 * MiB])).to.have.length.above(10_000);

    const between = (low, high) =>
      fc
        .double({ min: Math.log2(low), max: Math.log2(high), noNaN: true })
        .map((power) => Math.floor(2 ** power));
    const lengths = fc.tuple(
      between(256 * MiB, 1024 * GiB),
      between(1, 64 * MiB),
      between(5 * MiB, 16 * MiB),
    );
    const examples = [49, 79, 313, 5120].flatMap((size) =>
      [false, true].map((isDeferred) => [size * GiB, [Math.max(5, size >> 4) * MiB], isDeferred]),
    );
    const fits = async (size, lengths, isDeferred) => {
      const parts = await partsOf(cut, size, lengths, isDeferred);
      expect(parts.reduce((sum, part) => sum + part)).to.equal(size);
      expect(parts).to.have.length.at.most(10_000);
      expect(Math.max(...parts)).to.be.at.most(5 * GiB);
      expect(Math.min(...parts.slice(0, -1))).to.be.at.least(5 * MiB);
    };
    const property = fc.asyncProperty(between(GiB, 5120 * GiB), lengths, fc.boolean(), fits);
    await fc.assert(property, { seed: 19, numRuns: 20, examples });
  });
});
