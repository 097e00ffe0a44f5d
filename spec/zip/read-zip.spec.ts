import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { DecryptStream, encrypt } from 'sealpack';
import { upload } from 'sealpack/web';
import { readZip } from 'sealpack/zip';
import { script } from '../support/cli.ts';
import { openIn } from '../support/descriptors.ts';
import { GATES, useServer } from '../support/every-gate.ts';
import {
  cut,
  expectBytes,
  failure,
  flip,
  MiB,
  MP4,
  plaintext,
  refuses,
  until,
  useFolder,
} from '../support/helpers.ts';
import { key, signWith, to } from '../support/keys.ts';
import { useTus } from '../support/tus.ts';
import { DOS, makeZip, namesOf, readTree } from './support.ts';

const large = plaintext(MiB + 7);
const zip = makeZip(['a', { name: 'sub/large', data: large, method: 0 }]);
const sealed = await encrypt(zip, { to, signWith });
const TREE = { a: 'content', 'sub/large': large.toString('latin1') };

describe('readZip', () => {
  const path = useFolder();
  const read = (source, options) => readZip(source, { tmpdir: path(), ...options });
  const decrypting = (bytes) => Readable.from([bytes]).pipe(new DecryptStream({ key }));

  for (const [kind, source] of Object.entries({
    'a DecryptStream': () => decrypting(sealed),
    'a web stream': () => new Blob([zip]).stream(),
    'an iterable that reuses its buffer': async function* () {
      const memory = Buffer.alloc(50_000);
      for (const piece of cut(zip, memory.length)) yield memory.subarray(0, piece.copy(memory));
    },
  })) {
    it(`lists, reads and extracts ${kind}`, async () => {
      const archive = await read(source());
      expect(archive).not.to.have.property('header');
      expect(namesOf(archive)).to.eql(['a', 'sub/large']);
      expectBytes(await archive.read('sub/large'), large);
      expectBytes(await buffer(archive.createReadStream('sub/large')), large);
      await archive.extract(path('out'));
      await archive[Symbol.asyncDispose]();
      expect(readTree(path('out'))).to.eql(TREE);
      expect(readdirSync(path())).to.eql(['out']);
      expect((await failure(archive.read('a'))).message).to.match(/closed/);
    });
  }

  async function install({ body }) {
    const archive = await read(body);
    await archive.extract(path('out'), { replace: true }).finally(() => archive.close());
    return {};
  }

  for (const [name, gate] of Object.entries(GATES).slice(0, 3)) {
    describe(`on the body of ${name}`, () => {
      const start = useServer(gate);
      it('installs a good upload, and leaves it in place after bad ones', async () => {
        const server = await start({}, { handler: install });
        expect((await server.post(sealed)).status).to.equal(201);
        const other = await encrypt(makeZip(['other']), { to, signWith });
        for (const [bytes, code] of [
          [flip(other, -1), 'BODY_TAMPERED'],
          [await encrypt(MP4, { to, signWith }), 'BAD_ARCHIVE'],
        ]) {
          expect((await server.post(bytes)).json.code).to.equal(`ERR_SEALPACK_${code}`);
        }
        expect(readTree(path('out'))).to.eql(TREE);
      });
    });
  }

  describe('on the body of sealpack/tus', () => {
    const start = useTus();
    it('installs an upload', async () => {
      const server = await start();
      server.handler = async (given) => Response.json(await install(given), { status: 201 });
      await upload(new Blob([sealed]), server.url);
      expect(readTree(path('out'))).to.eql(TREE);
    });
  });

  describe('offers nothing, and closes its file,', () => {
    afterEach(function () {
      expect(readdirSync(path())).to.eql([]);
      if (process.platform === 'linux') expect(openIn(this, path())).to.eql([]);
    });

    it('if the stream fails after the last byte of the ZIP', async () => {
      const fault = new Error('late');
      async function* failing() {
        yield zip;
        throw fault;
      }
      expect(await failure(read(failing()))).to.equal(fault);
    });

    it('if the stream closes without an end', async () => {
      const stream = new PassThrough();
      stream.write(zip, () => stream.destroy());
      expect((await failure(read(stream))).code).to.equal('ERR_STREAM_PREMATURE_CLOSE');
    });

    it('for a package that is cut short, and for what is no ZIP', async () => {
      await refuses(read(decrypting(sealed.subarray(0, -1))), 'TRUNCATED');
      for (const bytes of [MP4, Buffer.alloc(0)]) {
        await refuses(read(new Blob([bytes]).stream()), 'BAD_ARCHIVE');
      }
    });

    it('beyond a limit, and then stops the stream', async () => {
      const stream = new PassThrough();
      stream.write(zip);
      const limits = { maxSize: zip.length - 1 };
      await refuses(read(stream, { limits }), 'LIMIT_EXCEEDED', /maxSize/);
      expect(stream.destroyed).to.equal(true);
      const few = { limits: { maxEntries: 1 } };
      await refuses(read(Readable.from([zip]), few), 'LIMIT_EXCEEDED', /maxEntries/);
    });

    it('on abort, while the stream is silent', async () => {
      const [stream, stop] = [new PassThrough(), new AbortController()];
      stream.write(zip, () => stop.abort());
      expect(await failure(read(stream, { signal: stop.signal }))).to.equal(stop.signal.reason);
      expect(stream.destroyed).to.equal(true);
    });

    it('for wrong arguments, and names a folder that is missing', async () => {
      for (const options of [null, { tmpdir: 1 }, { limits: { maxsize: 1 } }]) {
        expect(await failure(readZip(Readable.from([zip]), options))).to.be.instanceOf(TypeError);
      }
      expect(await failure(readZip(zip))).to.be.instanceOf(TypeError);
      const tmpdir = path('missing');
      const error = await failure(read(Readable.from([zip]), { tmpdir }));
      expect(error).to.include({ code: 'ENOENT', path: tmpdir });
    });
  });

  it('takes nameEncoding, and a ZIP of exactly maxSize', async () => {
    const bytes = makeZip([{ name: Buffer.from('d6f7cce2', 'hex'), flags: 0, host: DOS }]);
    const options = { nameEncoding: 'gbk', limits: { maxSize: bytes.length } };
    const archive = await readZip(Readable.from([bytes]), options);
    await archive.close();
    expect(namesOf(archive)).to.eql(['主题']);
  });

  for (const platform of ['linux', 'darwin']) {
    it(`keeps the bytes in a private file with no name, the way ${platform} does`, async function () {
      if (process.platform !== 'linux') this.skip();
      const real = Object.getOwnPropertyDescriptor(process, 'platform');
      Object.defineProperty(process, 'platform', { value: platform });
      const archive = await read(Readable.from([zip])).finally(() =>
        Object.defineProperty(process, 'platform', real),
      );
      expect(openIn(this, path())).to.have.length(1);
      const spool = readdirSync('/proc/self/fd')
        .map((fd) => statSync(`/proc/self/fd/${fd}`, { throwIfNoEntry: false }))
        .find((stats) => stats?.size === zip.length);
      expect(spool).to.include({ nlink: 0, mode: 0o100600 });
      await archive.close();
      expect(openIn(this, path())).to.eql([]);
    });
  }

  it('leaves no file after SIGKILL', async () => {
    const { child, done } = script(`
      import { readZip } from 'sealpack/zip';
      async function* stalling() {
        yield Buffer.alloc(1000);
        console.log('written');
        await new Promise(() => setInterval(() => {}, 1000));
      }
      await readZip(stalling(), { tmpdir: ${JSON.stringify(path())} });`);
    await once(child.stdout, 'data');
    child.kill('SIGKILL');
    await done;
    await until(() => readdirSync(path()).length === 0);
  });
});
