import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer, json, text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { GetObjectCommand, HeadObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { createAdaptorServer } from '@hono/node-server';
import { expect } from 'chai';
import fastify from 'fastify';
import { decrypt, encrypt, readHeader, RekeyStream } from 'sealpack';
import {
  cut,
  expectBytes,
  expectCode,
  failure,
  flip,
  listen,
  MiB,
  MP4,
  plaintext,
  refuses,
  until,
  useFolder,
} from '../support/helpers.ts';
import { key, signedBy, signWith, stranger, to } from '../support/keys.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';
import { useNginx } from '../support/nginx.ts';
import { Bucket, useS3 } from '../support/s3.ts';
import { isWindows, needsLinks } from '../support/unix.js';

const blocks = ['docs/recipes.md', 'docs/servers.md'].flatMap((page) => codeBlocks(page));
const ID = /^[0-9a-f-]{36}$/;
const origin = 'https://shop.example';
const metadata = { name: '../escaped' };
const writing = { to, signWith, flag: 'THEME', metadata };
const reading = { key, signedBy, flag: 'THEME', limits: { maxSize: 16 * MiB } };

const bytes = plaintext(2 * MiB);
const sealed = await encrypt(bytes, writing);
const damaged = flip(sealed, 1.25 * MiB);
const half = sealed.subarray(0, MiB);
const streamOf = (whole) => Readable.from(cut(whole, 65536));

describe('the recipe', () => {
  needsLinks();
  const path = useFolder();
  const recipes = {};
  let modules, server, port;

  before(async () => {
    const files = blocks
      .filter(({ language }) => language === 'js')
      .map(({ code }) => [/^\/\/ (\w+\.js)\n/.exec(code)[1], code]);
    modules = writeModules(Object.fromEntries(files), [
      '@aws-sdk',
      '@fastify',
      'busboy',
      'express',
      'hono',
    ]);
    for (const [name] of files) {
      recipes[name] = await import(pathToFileURL(join(modules.folder, name)).href);
    }
  });
  after(() => modules?.remove());
  afterEach(() => server?.close().closeAllConnections?.());

  const start = async (started) => (port = await listen((server = started)));
  const saved = () => readdirSync(path());
  const untilPartlySaved = () => until(() => saved().some((name) => statSync(path(name)).size));

  function expectSaved(id, expected) {
    expect(id).to.match(ID);
    expect(saved()).to.deep.equal([id]);
    expectBytes(readFileSync(path(id)), expected);
    if (!isWindows) expect(statSync(path(id)).mode & 0o777).to.equal(0o600);
  }

  async function* breaking(whole, error, when) {
    yield whole;
    await when();
    throw error;
  }

  describe('for sockets', () => {
    let address, refusal;
    const send = (source, options) => recipes['socket.js'].send(source, address, options);

    async function receiveInto(folder) {
      let onError;
      refusal = new Promise((resolve) => (onError = resolve));
      const receiver = recipes['socket.js'].createReceiver(folder, reading, onError);
      address = { host: '127.0.0.1', port: await start(receiver) };
    }
    beforeEach(() => receiveInto(path()));

    it('saves a package, and gives its sender a receipt', async () => {
      expectSaved(await send(streamOf(bytes), writing), bytes);
    });

    it('tells the sender of a refused package, however small', async () => {
      for (const size of [0, bytes.length]) {
        const options = { ...writing, to: stranger.rsa.publicKey };
        await failure(send(streamOf(bytes.subarray(0, size)), options));
      }
      expectCode(await refusal, 'NO_MATCHING_KEY');
      await until(() => saved().length === 0);
    });

    it('hangs up on a wrong file without waiting for the rest', async () => {
      const socket = connect(address);
      socket.write(MP4);
      expect(await text(socket)).to.equal('');
      expectCode(await refusal, 'NOT_A_PACKAGE');
      expect(saved()).to.deep.equal([]);
    });

    it('keeps nothing of a damaged package', async () => {
      connect(address)
        .on('error', () => {})
        .end(damaged)
        .resume();
      expectCode(await refusal, 'BODY_TAMPERED');
      expect(saved()).to.deep.equal([]);
    });

    it("keeps nothing when the sender's source fails", async () => {
      const error = new Error('The disk is gone.');
      expect(await failure(send(breaking(bytes, error, untilPartlySaved), writing))).to.equal(
        error,
      );
      expectCode(await refusal, 'TRUNCATED');
      expect(saved()).to.deep.equal([]);
    });

    it('keeps nothing when the connection is reset', async () => {
      const socket = connect(address);
      socket.write(half);
      await untilPartlySaved();
      socket.resetAndDestroy();
      expect((await refusal).code).to.be.oneOf(['ECONNRESET', 'ERR_SEALPACK_TRUNCATED']);
      expect(saved()).to.deep.equal([]);
    });

    it('gives no receipt for what it could not save', async () => {
      server.close();
      await receiveInto(path('missing'));
      await failure(send(streamOf(bytes), writing));
      expect((await refusal).code).to.equal('ENOENT');
    });
  });

  const FORM = {
    type: 'multipart/form-data; boundary=cut-here',
    opening:
      '--cut-here\r\nContent-Disposition: form-data; name="note"\r\n\r\nHello\r\n' +
      '--cut-here\r\nContent-Disposition: form-data; name="file"; filename="../escaped"\r\n\r\n',
    closing: '\r\n--cut-here--\r\n',
  };
  const RAW = { type: 'application/octet-stream', opening: '', closing: '' };

  /** Sends the start of a request, and leaves it open. */
  function begin(part, { type, opening }, headers) {
    const url = `http://127.0.0.1:${port}/packages`;
    const options = { method: 'POST', headers: { 'content-type': type, ...headers }, agent: false };
    const sending = request(url, options).on('error', () => {});
    sending.write(Buffer.concat([Buffer.from(opening), part]));
    return sending;
  }

  async function answerTo(sending) {
    const [response] = await once(sending, 'response');
    const answer = { status: response.statusCode, ...(await json(response)) };
    sending.destroy();
    return answer;
  }

  const post = (whole, framing) => answerTo(begin(whole, framing).end(framing.closing));

  function expectRefusal(answer, status, code) {
    expect(answer).to.include({ status, code: `ERR_SEALPACK_${code}` });
    expect(saved()).to.deep.equal([]);
  }

  function itReceives(makeServer, framing, stored) {
    beforeEach(async () => start(await makeServer()));

    it('saves an upload under a name of its own', async () => {
      const answer = await post(sealed, framing);
      expect(answer).to.deep.include({ status: 201, metadata });
      expectSaved(answer.id, stored);
    });

    it('refuses a wrong file without waiting for the rest', async () => {
      expectRefusal(await answerTo(begin(MP4, framing)), 415, 'NOT_A_PACKAGE');
    });

    it('refuses a forgery', async () => {
      const forged = await encrypt('', { ...writing, signWith: stranger.ed25519.privateKey });
      expectRefusal(await post(forged, framing), 403, 'UNTRUSTED_SIGNER');
    });

    it('refuses damage in mid-body, and keeps nothing', async () => {
      expectRefusal(await post(damaged, framing), 422, 'BODY_TAMPERED');
    });

    it('survives a body that fails at once, and keeps nothing', async () => {
      const tiny = flip(await encrypt('', writing), -1);
      expectRefusal(await post(tiny, framing), 422, 'BODY_TAMPERED');
    });

    it('keeps nothing of a client that disconnects, and serves the next', async () => {
      const sending = begin(half, framing);
      await untilPartlySaved();
      sending.destroy();
      await until(() => saved().length === 0);
      expectSaved((await post(sealed, framing)).id, stored);
    });

    if (framing !== RAW) return;
    it('answers a preflight, and saves nothing for it', async () => {
      const header = sealed.subarray(0, (await readHeader(sealed)).headerLength);
      const sending = begin(header, RAW, { 'sealpack-preflight': sealed.length }).end();
      const [response] = await once(sending, 'response');
      expect(response.resume().statusCode).to.equal(204);
      expect(saved()).to.deep.equal([]);
    });
  }

  function itAllowsItsOrigin() {
    it("lets a page of its origin send a preflight, and read each of the gate's answers", async () => {
      const url = `http://127.0.0.1:${port}/packages`;
      const asked = {
        'access-control-request-method': 'POST',
        'access-control-request-headers': 'sealpack-preflight',
      };
      const allowed = await fetch(url, { method: 'OPTIONS', headers: { origin, ...asked } });
      expect(allowed.headers.get('access-control-allow-headers')).to.equal('sealpack-preflight');

      for (const [status, body, headers] of [
        [204, sealed.subarray(0, 4096), { 'sealpack-preflight': sealed.length }],
        [415, MP4],
        [422, damaged],
        [201, sealed],
      ]) {
        const response = await fetch(url, {
          method: 'POST',
          body,
          headers: { origin, ...headers },
        });
        await response.text();
        expect(response.status).to.equal(status);
        expect(response.headers.get('access-control-allow-origin')).to.equal(origin);
      }
    });
  }

  describe('for node:http', () => {
    itReceives(() => recipes['http.js'].createReceiver(path(), reading), RAW, bytes);

    it('takes uploads on its one route only', async () => {
      const url = `http://127.0.0.1:${port}`;
      expect((await fetch(`${url}/packages`)).status).to.equal(404);
      expect((await fetch(`${url}/other`, { method: 'POST' })).status).to.equal(404);
    });
  });

  describe('for Express', () => {
    itReceives(() => recipes['express.js'].createReceiver(path(), reading), RAW, bytes);

    it('gives an upload more than five minutes', () => {
      expect(server.requestTimeout).to.be.above(createServer().requestTimeout);
    });
  });

  describe('for Fastify', () => {
    async function makeServer() {
      const settings = { folder: path(), origin, options: reading };
      return (await fastify().register(recipes['fastify.js'].packages, settings).ready()).server;
    }

    describe('with a package as the body', () => {
      itReceives(makeServer, RAW, bytes);
      itAllowsItsOrigin();
    });

    describe('with a form', () => {
      itReceives(makeServer, FORM, bytes);

      it('refuses one with no file, or that ends inside its file', async () => {
        const noFile = { ...FORM, opening: FORM.opening.replace(/; filename=".*"/, '') };
        expectRefusal(await post(Buffer.from('Hello'), noFile), 415, 'NOT_A_PACKAGE');
        expectRefusal(await post(half, { ...FORM, closing: '' }), 422, 'TRUNCATED');
      });
    });
  });

  describe('for Hono', () => {
    const app = () => recipes['hono.js'].createApp(path(), origin, reading);
    // Its own Request and Response would otherwise stay as globals for all later specs.
    const makeServer = () =>
      createAdaptorServer({ fetch: app().fetch, overrideGlobalObjects: false });
    itReceives(makeServer, RAW, bytes);
    itAllowsItsOrigin();
  });

  describe('for nginx', () => {
    const startNginx = useNginx();
    const { code } = blocks.find(({ language }) => language === 'nginx');
    itReceives(() => recipes['http.js'].createReceiver(path(), reading), RAW, bytes);
    beforeEach(async () => (port = await startNginx(code.replace(':3000', `:${port}`))));

    it('refuses a wrong file of a declared 1 GiB from its first bytes', async () => {
      const sending = begin(MP4, RAW, { 'content-length': 2 ** 30 });
      expectRefusal(await answerTo(sending), 415, 'NOT_A_PACKAGE');
    });
  });

  describe('for expiry, audience, no downgrade and once only', () => {
    const claims = { expires: new Date(Date.now() + 3_600_000), audience: 'shop', version: 3 };
    const make = (changes, content = 'Hello') =>
      encrypt(content, { ...writing, metadata: { ...claims, ...changes } });
    const reasonFor = async (whole) => (await post(whole, RAW)).message;

    beforeEach(() => {
      const state = { version: 2, ids: new Set() };
      return start(createServer(recipes['once.js'].receiveOnce(path(), 'shop', state, reading)));
    });

    it('refuses a package whose claim is wrong or missing', async () => {
      for (const [name, wrong, reason] of [
        ['expires', new Date(Date.now() - 1000), /expired/],
        ['audience', 'forum', /another service/],
        ['version', 1, /newer version/],
      ]) {
        expect(await reasonFor(await make({ [name]: wrong }))).to.match(reason);
        expect(await reasonFor(await make({ [name]: undefined }))).to.match(reason);
      }
      expect(saved()).to.deep.equal([]);
    });

    it('takes a package once, also after a rekey, and then no older one', async () => {
      const first = await make();
      const { id } = await post(first, RAW);
      const rekeyed = await buffer(new RekeyStream({ key, signedBy, to }).end(first));
      expect(await reasonFor(first)).to.match(/already used/);
      expect(await reasonFor(rekeyed)).to.match(/already used/);
      expect(await reasonFor(await make({ version: 2 }))).to.match(/newer version/);
      expectSaved(id, Buffer.from('Hello'));
    });

    it('does not use a package up on a preflight, or on a body that fails', async () => {
      const whole = await make();
      const sending = begin(whole, RAW, { 'sealpack-preflight': whole.length }).end();
      expect((await once(sending, 'response'))[0].resume().statusCode).to.equal(204);
      expectRefusal(await post(flip(whole, -1), RAW), 422, 'BODY_TAMPERED');
      expect((await post(whole, RAW)).status).to.equal(201);
    });

    it('takes only one of two copies that are under way at once', async () => {
      const whole = await make({}, bytes);
      const slow = begin(whole.subarray(0, MiB), RAW);
      await untilPartlySaved();
      const { id } = await post(whole, RAW);
      expect((await answerTo(slow.end(whole.subarray(MiB)))).message).to.match(/already used/);
      expectSaved(id, bytes);
    });
  });

  describe('for multipart forms', () => {
    itReceives(
      () => createServer(recipes['multipart.js'].receiveForm(path(), reading)),
      FORM,
      bytes,
    );

    it('takes the first file of a FormData', async () => {
      const body = new FormData();
      body.append('file', new Blob([sealed]), 'skin.theme');
      body.append('other', new Blob([MP4]), 'holiday.mp4');
      const response = await fetch(`http://127.0.0.1:${port}/`, {
        method: 'POST',
        body,
      });
      expectSaved((await response.json()).id, bytes);
    });

    for (const [what, framing] of Object.entries({
      'a body that is no form': RAW,
      'a form with no boundary': { ...FORM, type: 'multipart/form-data' },
      'a form with no file': { ...FORM, opening: FORM.opening.replace(/; filename=".*"/, '') },
      'a form with a broken part': { ...FORM, opening: '--cut-here\r\n: :\r\n\r\n' },
    })) {
      it(`refuses ${what}`, async () => {
        const answer = await post(Buffer.from('Hello'), framing);
        expectRefusal(answer, 415, 'NOT_A_PACKAGE');
        expect(answer.message).to.equal('Send a multipart form with a file.');
      });
    }

    it('refuses a form that ends inside its file', async () => {
      for (const length of [10, half.length]) {
        const answer = await post(half.subarray(0, length), { ...FORM, closing: '' });
        expectRefusal(answer, 422, 'TRUNCATED');
      }
    });
  });

  describe('for a gateway', () => {
    const storeSealed = (options) => recipes['gateway.js'].storeSealed(path(), options);
    itReceives(() => createServer(storeSealed({ ...reading, key: undefined })), RAW, sealed);

    it('does not start without a sender to trust', () => {
      expect(() => storeSealed({ limits: reading.limits })).to.throw(TypeError, 'signedBy');
    });
  });

  describe('for S3', () => {
    const s3 = useS3();
    const object = { Bucket, Key: 'skin.theme' };
    const large = Buffer.alloc(11 * MiB, plaintext(100_003));
    const put = (Body) => s3.client.send(new PutObjectCommand({ ...object, Body }));
    const upload = (source) => recipes['s3.js'].upload(source, s3.client, object, writing);
    const download = () => recipes['s3.js'].download(s3.client, object, path(), reading);
    const open = () => recipes['s3.js'].open(s3.client, object, reading);
    const parts = () => s3.requests.filter(({ query }) => query.partNumber);

    it('uploads a package in parts', async () => {
      await upload(streamOf(large));
      expect(parts()).to.have.length(3);
      const { Body } = await s3.client.send(new GetObjectCommand(object));
      expectBytes((await decrypt(await Body.transformToByteArray(), reading)).data, large);
    });

    it('leaves no object, and aborts its parts, when the source fails', async () => {
      const error = new Error('The disk is gone.');
      const source = breaking(large, error, () => until(() => parts().length > 0));
      expect(await failure(upload(source))).to.equal(error);
      expect(s3.requests.at(-1).method).to.equal('DELETE');
      expect((await failure(s3.client.send(new HeadObjectCommand(object)))).name).to.equal(
        'NotFound',
      );
    });

    it("fails with S3's own error, and closes the source, when S3 refuses", async () => {
      const source = streamOf(Buffer.alloc(64 * MiB));
      s3.failIf = () => true;
      expect((await failure(upload(source))).name).to.equal('AccessDenied');
      await until(() => source.destroyed);
      expect(source.readableEnded).to.equal(false);
    });

    it('downloads what it uploaded', async () => {
      await upload(streamOf(bytes));
      expectSaved(await download(), bytes);
    });

    for (const [what, stored, code] of [
      ['a wrong file', MP4, 'NOT_A_PACKAGE'],
      ['a damaged package', damaged, 'BODY_TAMPERED'],
    ]) {
      it(`keeps nothing of ${what}, and reads none of it at random`, async () => {
        await put(stored);
        await refuses(download(), code);
        expect(saved()).to.deep.equal([]);
        await refuses(
          open().then((opened) => opened.read(1.25 * MiB, 1)),
          code,
        );
      });
    }

    it('keeps nothing of a download that breaks off', async () => {
      await put(sealed);
      s3.cutDownloadsAt = MiB;
      expect((await failure(download())).code).to.equal('ECONNRESET');
      expect(saved()).to.deep.equal([]);
    });

    it('fetches only the segment that a read touches', async () => {
      await put(sealed);
      const opened = await open();
      s3.requests = [];
      expectBytes(await opened.read(MiB + 5, 100), bytes.subarray(MiB + 5, MiB + 105));
      expect(s3.requests).to.have.length(1);
      const [first, last] = s3.requests[0].headers.range.match(/\d+/g);
      expect(last - first).to.be.below(0.51 * MiB);
    });

    it('reports a replaced object as replaced, not as damaged', async () => {
      await put(sealed);
      const opened = await open();
      await put(await encrypt(bytes, writing));
      expect((await failure(opened.read(0, 1))).name).to.equal('PreconditionFailed');
    });
  });
});
