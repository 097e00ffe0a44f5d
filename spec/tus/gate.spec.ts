import { createReadStream, readdirSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { FileStore } from '@tus/file-store';
import { MemoryLocker } from '@tus/server';
import { expect } from 'chai';
import { SealpackError } from 'sealpack';
import { createGate } from 'sealpack/tus';
import {
  expectBytes,
  failure,
  flip,
  MiB,
  MP4,
  plaintext,
  seal,
  SEALED_CHUNK,
  until,
} from '../support/helpers.ts';
import { key, signedBy, signWith, stranger } from '../support/keys.ts';
import {
  BYTES,
  bytesSentTo,
  loseAnswer,
  offsetOf,
  refusalOf,
  stateOf,
  stockUpload,
  TUS,
  useTus,
} from '../support/tus.ts';

const content = plaintext(100_000);
const { sealed, bodyAt } = await seal(content, { size: content.length });
const size = sealed.length;
const HALF = 50_000;
const ONE_SHORT = `${size - 1} of ${size}`;
/** Damage in a chunk that is split between two requests at HALF, which only the final read sees. */
const splitDamage = flip(sealed, HALF);

for (const entry of ['receive', 'fetch'] as const) {
  describe(`the resumable gate, by gate.${entry}`, () => {
    const serve = useTus(entry);

    /** Sends a package in two requests, and gives the second one's answer. */
    async function inHalves(server, bytes = sealed) {
      const path = await server.create(bytes.length);
      await server.patch(path, 0, bytes.subarray(0, HALF));
      return { path, last: await server.patch(path, HALF, bytes.subarray(HALF)) };
    }

    it('hands a whole upload to the handler, gives its response, and removes the upload', async () => {
      const server = await serve();
      const { path, last } = await inHalves(server);
      expect([last.status, offsetOf(last)]).to.deep.equal([201, size]);
      expect(`/uploads/${(await last.json()).id}`).to.equal(path);
      expectBytes(server.handled[0], content);
      expect(server.files()).to.deep.equal(['outcome-ID']);
    });

    it('answers a preflight as every gate does, and shows that it resumes', async () => {
      const server = await serve();
      const preflight = (length) =>
        server.ask(
          '/uploads',
          'POST',
          { 'sealpack-preflight': length },
          sealed.subarray(0, bodyAt),
        );
      const { status, headers } = await preflight(size);
      expect([status, headers.get('tus-resumable')]).to.deep.equal([204, '1.0.0']);
      expect(await refusalOf(preflight(size - 1))).to.equal('422 TRUNCATED');
      expect(server.files()).to.deep.equal([]);
    });

    it('stores nothing of a package whose header is refused', async () => {
      const cases = [
        [{}, MP4, 5000, '415 NOT_A_PACKAGE'],
        [{ signedBy }, sealed, size, '403 UNTRUSTED_SIGNER'],
        [{ key: stranger.rsa.privateKey }, sealed, size, '422 NO_MATCHING_KEY'],
        [{}, sealed, size + 1, '422 SIZE_MISMATCH'],
        [{}, sealed.subarray(0, bodyAt - 1), size, '422 TRUNCATED'],
      ];
      for (const [options, bytes, length, refusal] of cases) {
        const server = await serve(options);
        server.store.write = () => expect.fail('It wrote to the store.');
        const path = await server.create(length);
        expect(await refusalOf(server.patch(path, 0, bytes))).to.equal(refusal);
        expect(await stateOf(server.head(path))).to.equal(`refused ${length - 1} of ${length}`);
        expect(server.files().filter((name) => name !== 'outcome-ID')).to.deep.equal([]);
      }
    });

    it('refuses a damaged chunk as it arrives, also on an instance that never saw the header', async () => {
      const [first, second] = [await serve(), await serve()];
      const damaged = flip(sealed, bodyAt + 4 * SEALED_CHUNK + 5);
      const path = await first.create(size);
      await first.patch(path, 0, damaged.subarray(0, HALF));
      const refused = second.patch(path, HALF, damaged.subarray(HALF, -1));
      expect(await refusalOf(refused)).to.equal('422 BODY_TAMPERED');
      expect(await stateOf(first.head(path))).to.equal(`refused ${ONE_SHORT}`);
      expect([first.calls + second.calls, first.files()]).to.deep.equal([0, ['outcome-ID']]);
    });

    it('keeps every byte that came before a cut', async () => {
      const server = await serve();
      const path = await server.create(size);
      const { socket } = server.startPatch(path, 0, size, sealed.subarray(0, 33_333));
      const file = join(server.directory, path.split('/').at(-1));
      await until(() => statSync(file).size === 33_333);
      socket.destroy();
      expect(offsetOf(await server.head(path))).to.equal(33_333);
      expect((await server.patch(path, 33_000, sealed.subarray(33_000))).status).to.equal(409);
      await server.patch(path, 33_333, sealed.subarray(33_333));
      expectBytes(server.handled[0], content);
      expect(server.errors).to.deep.equal([]);
    });

    it('verifies all of a package whose handler reads little, or swallows the error', async () => {
      const handlers = [
        () => undefined,
        async ({ body }) => {
          for await (const piece of body) return void piece;
        },
        ({ body }) => buffer(body).catch(() => new Response('Thanks.')),
        ({ body }) => buffer(body).catch((cause) => Promise.reject(new Error('Mine.', { cause }))),
      ];
      for (const handler of handlers) {
        const server = Object.assign(await serve(), { handler });
        const { path, last } = await inHalves(server, splitDamage);
        expect(await refusalOf(last)).to.equal('422 BODY_TAMPERED');
        expect(await stateOf(server.head(path))).to.equal(`refused ${ONE_SHORT}`);
        expect((await inHalves(server)).last.status).to.equal(204);
      }
    });

    it('waits for a handler that only pipes the body', async () => {
      const server = await serve();
      const pieces = [];
      const slow = new Writable({
        write: (piece, _, done) => setTimeout(done, 5, pieces.push(piece) && null),
      });
      server.handler = ({ body }) =>
        void (entry === 'fetch' ? body.pipeTo(Writable.toWeb(slow)) : body.pipe(slow));
      expect((await inHalves(server)).last.status).to.equal(204);
      await until(() => slow.writableFinished);
      expectBytes(Buffer.concat(pieces), content);
    });

    it('never says complete before the handler succeeds, and finishes at the next request', async () => {
      const server = await serve();
      const { handler } = server;
      server.handler = () => Promise.reject(new Error('The database is down.'));
      const { path, last } = await inHalves(server);
      expect([last.status, offsetOf(last)]).to.deep.equal([500, NaN]);
      expect(await last.text()).not.to.include('database');
      server.handler = () => new Response('Busy.', { status: 503 });
      expect(await stateOf(server.head(path))).to.equal(`whole ${ONE_SHORT}`);
      expect((await server.patch(path, size)).status).to.equal(503);

      server.handler = handler;
      expect(offsetOf(await server.patch(path, size - 1, sealed.subarray(-1)))).to.equal(size);
      expectBytes(server.handled[0], content);
      expect(server.errors.map(String)).to.deep.equal(['Error: The database is down.']);
    });

    it('repeats an outcome, on any instance, without running the handler again', async () => {
      const [first, second] = [await serve(), await serve()];
      const bytes = Buffer.from([0, 255, 128]);
      const headers = [
        ['x-theme', 'dark'],
        ['set-cookie', 'a=1'],
        ['set-cookie', 'b=2'],
      ];
      first.handler = () => new Response(bytes, { status: 202, headers });
      const { path, last } = await inHalves(first);
      expect(last.headers.getSetCookie()).to.deep.equal(['a=1', 'b=2']);

      expect(offsetOf(await second.head(path))).to.equal(size);
      const again = await second.patch(path, size);
      expect([again.status, again.headers.get('x-theme')]).to.deep.equal([202, 'dark']);
      expect(again.headers.getSetCookie()).to.deep.equal([]);
      expectBytes(Buffer.from(await again.arrayBuffer()), bytes);
      expect((await second.ask(path, 'DELETE', TUS)).status).to.equal(204);
      expect(first.calls + second.calls).to.equal(1);
    });

    it('takes a SealpackError or a 4xx from the handler as its last word', async () => {
      const server = await serve();
      server.handler = () => Promise.reject(new SealpackError('ERR_SEALPACK_REJECTED', 'No.'));
      const { path, last } = await inHalves(server);
      expect(await refusalOf(last)).to.equal('422 REJECTED');
      expect(await refusalOf(server.patch(path, size))).to.equal('422 REJECTED');
      server.handler = () => new Response('It exists.', { status: 409 });
      expect(offsetOf((await inHalves(server)).last)).to.be.NaN;
      expect([server.calls, server.files()]).to.deep.equal([2, ['outcome-ID', 'outcome-ID']]);
    });

    it('takes a response that cannot be sent for a failure of the handler', async () => {
      for (const response of [Response.error(), new Response('', { headers: { name: 'a\x7f' } })]) {
        const server = Object.assign(await serve(), { handler: () => response });
        const { path, last } = await inHalves(server);
        expect([last.status, server.errors[0].name]).to.deep.equal([500, 'TypeError']);
        expect(await stateOf(server.head(path))).to.equal(`whole ${ONE_SHORT}`);
      }
    });

    it("leaves out what a handler's response says of another connection", async () => {
      const server = await serve();
      const headers = { trailer: 'digest', upgrade: 'h2' };
      server.handler = () => new Response('Thanks.', { headers });
      const { last } = await inHalves(server);
      expect([await last.text(), last.headers.get('upgrade')]).to.deep.equal(['Thanks.', null]);
    });

    it('works with a stock client, however that sends the package', async () => {
      const server = await serve();
      const ways = [
        {},
        { chunkSize: bodyAt * 20 + 1, metadata: { filename: 'Menü.theme' } },
        { uploadDataDuringCreation: true },
        { uploadDataDuringCreation: true, chunkSize: HALF },
        { overridePatchMethod: true },
        { uploadLengthDeferred: true, chunkSize: 30_000 },
      ];
      for (const options of ways) {
        const input = options.uploadLengthDeferred
          ? Readable.from([sealed], { objectMode: false })
          : sealed;
        expect((await stockUpload(input, server.url, options)).getStatus()).to.equal(201);
        expectBytes(server.handled.pop(), content);
      }
    });

    it('ties an upload to its owner, and takes no id as a path', async () => {
      const server = await serve();
      const path = await server.create(size, { user: 'a' });
      const id = path.split('/').at(-1);
      for (const headers of [{ user: 'b' }, {}]) {
        expect((await server.head(path, headers)).status).to.equal(404);
        expect((await server.patch(path, 0, sealed, headers)).status).to.equal(404);
        expect((await server.ask(path, 'DELETE', { ...TUS, ...headers })).status).to.equal(404);
      }
      await server.patch(path, 0, sealed.subarray(0, HALF), { user: 'a' });
      for (const name of [`header-${id}`, `${id}.json`, `..%2Fstore%2F${id}`, '']) {
        expect((await server.head(`/uploads/${name}`, { user: 'a' })).status).to.equal(404);
      }
      const got = await server.ask(path, 'GET', { user: 'a' });
      expect([got.status, await got.text()]).to.deep.equal([
        405,
        'This address only takes uploads.\n',
      ]);
      expect((await server.ask(path, 'DELETE', { ...TUS, user: 'a' })).status).to.equal(204);
      expect(server.files()).to.deep.equal([]);
    });

    it('gives up on a client that stalls, and keeps what it sent', async () => {
      const server = await serve({ stallTimeout: 100, lingerTimeout: 50 });
      const path = await server.create(size);
      expect(await server.startPatch(path, 0, size, sealed.subarray(0, HALF)).status).to.equal(409);
      expect(offsetOf(await server.head(path))).to.equal(HALF);
    });
  });
}

describe('the resumable gate', () => {
  const serve = useTus();

  it('needs signedBy, a path and a store, and says what is wrong with its options', async () => {
    const { store } = await serve();
    const good = { key, signedBy, limits: { maxSize: 1 }, path: '/', store };
    const wrong = [
      { signedBy: undefined },
      { path: 'uploads' },
      { path: '/uploads?x' },
      { store: '/tmp' },
      { locker: {} },
      { allowedOrigins: ['https://example.com/'] },
      { allowedOrigin: ['https://example.com'] },
      { allowedCredentials: true },
    ];
    for (const options of wrong) {
      expect(() => createGate({ ...good, ...options })).to.throw(
        TypeError,
        Object.keys(options)[0],
      );
    }
    const server = await serve();
    const request = new Request(server.url, { method: 'POST' });
    expect((await server.gate.fetch(request, () => {}, { owner: 7 })).status).to.equal(500);
    expect(server.errors[0].message).to.include('"owner" must be a string');
  });

  it('with decrypt: false checks signatures with no key, and hands over the package', async () => {
    const { sealed: signed } = await seal(plaintext(600_000), { signWith });
    const server = await serve({ key: undefined, decrypt: false, signedBy });
    await stockUpload(signed, server.url, { chunkSize: 200_000 });
    expectBytes(server.handled[0], signed);
    const error = await failure(stockUpload(flip(signed, 300_000), server.url));
    expect(error.originalResponse.getBody()).to.include('BODY_TAMPERED');
    expect(server.calls).to.equal(1);
  });

  it('refuses an empty upload, one that is too long, and parts to concatenate', async () => {
    const server = await serve({ limits: { maxSize: 70_000 } });
    const post = (headers, body) => server.ask('/uploads', 'POST', { ...TUS, ...headers }, body);
    expect(await refusalOf(post({ 'upload-length': 0 }))).to.equal('415 NOT_A_PACKAGE');
    expect(await refusalOf(post({ 'upload-length': 2 ** 40 }))).to.equal('413 LIMIT_EXCEEDED');
    expect(await refusalOf(post({ ...BYTES, 'upload-length': 24 }, MP4))).to.equal(
      '415 NOT_A_PACKAGE',
    );
    expect((await post({ 'upload-length': 9, 'upload-concat': 'partial' })).status).to.equal(501);
    expect((await server.ask('/uploads', 'POST', {}, sealed)).status).to.equal(412);
    expect(server.files()).to.deep.equal([]);

    const { sealed: unsized } = await seal(content);
    const path = (await post({ 'upload-defer-length': 1 })).headers.get('location');
    expect(offsetOf(await server.patch(path, 0))).to.equal(0);
    expect(await refusalOf(server.patch(path, 0, unsized))).to.equal('413 LIMIT_EXCEEDED');
  });

  it('refuses bytes past the end, and a deferred length that the header rules out', async () => {
    const server = await serve();
    const tooMuch = ReadableStream.from([Buffer.concat([sealed, MP4])]);
    const refused = server.patch(await server.create(size), 0, tooMuch);
    expect(await refusalOf(refused)).to.equal('422 SIZE_MISMATCH');

    const created = await server.ask('/uploads', 'POST', { ...TUS, 'upload-defer-length': 1 });
    const path = created.headers.get('location');
    await server.patch(path, 0, sealed.subarray(0, HALF));
    const declared = server.patch(path, HALF, undefined, { 'upload-length': HALF });
    expect(await refusalOf(declared)).to.equal('422 TRUNCATED');
    expect(server.calls).to.equal(0);
  });

  it('asks validate when the header comes and before the handler, not at each request', async () => {
    let asked = 0;
    const server = await serve({ validate: () => void asked++ });
    await stockUpload(sealed, server.url, { chunkSize: 20_000 });
    expect(asked).to.equal(2);
  });

  it('spares a stock client a second upload when the handler fails or the last answer is lost', async () => {
    const server = await serve();
    const { handler } = server;
    server.handler = (upload) => (server.calls < 3 ? Promise.reject(new Error()) : handler(upload));
    await stockUpload(sealed, server.url);
    loseAnswer(server, ({ method }) => method === 'PATCH');
    await stockUpload(sealed, server.url);
    // The last byte goes again after each of the handler's two failures.
    expect([bytesSentTo(server), server.handled.length]).to.deep.equal([2 * size + 2, 2]);
  });

  it('takes the lock from a slow client for the next request, whichever the locker', async () => {
    const withLocker = async (locker) => {
      const server = await serve({ locker });
      const path = await server.create(size);
      const slow = server.startPatch(path, 0, size, sealed.subarray(0, HALF));
      await until(() => statSync(join(server.directory, path.slice(9))).size === HALF);
      expect(offsetOf(await server.head(path))).to.equal(HALF);
      expect(await slow.status).to.equal(423);
    };
    await Promise.all([withLocker(undefined), withLocker(new MemoryLocker())]);
  });

  it('answers while its locker is silent, and gives back a lock that comes too late', async () => {
    let grant;
    let unlocks = 0;
    const lock = {
      lock: () => new Promise((resolve) => (grant = resolve)),
      unlock: () => new Promise(() => unlocks++),
    };
    const server = await serve({ stallTimeout: 1000, locker: { newLock: () => lock } });
    const path = await server.create(size);
    expect((await server.head(path)).status).to.equal(423);
    grant();
    await until(() => unlocks === 1);

    lock.lock = async () => {};
    expect((await server.patch(path, 0, sealed)).status).to.equal(201);
  });

  it('runs the handler before it says complete, even if the store lags behind its writes', async () => {
    const server = await serve();
    const getUpload = server.store.getUpload.bind(server.store);
    server.store.getUpload = async (id) => Object.assign(await getUpload(id), { offset: 0 });
    await stockUpload(sealed, server.url, { uploadDataDuringCreation: true });
    expect(server.handled).to.have.length(1);
  });

  it('takes a package once that comes with its creation, if the handler redirects', async () => {
    const server = await serve();
    server.handler = () => Response.redirect(`${server.origin}/thanks`, 303);
    const response = await stockUpload(sealed, server.url, { uploadDataDuringCreation: true });
    expect([response.getStatus(), server.calls]).to.deep.equal([201, 1]);
  });

  it('runs the handler once for two clients, and tells the second to wait meanwhile', async () => {
    const server = await serve({ stallTimeout: 1000 });
    const { handler } = server;
    let finish;
    server.handler = (upload) =>
      new Promise((resolve) => (finish = resolve)).then(() => handler(upload));
    const path = await server.create(size);
    const first = server.patch(path, 0, sealed);
    await until(() => finish);
    expect((await server.head(path)).status).to.equal(423);
    let second;
    const served = until(async () => (second = await server.patch(path, 0, sealed)).status !== 423);
    finish();
    await served;
    expect(await second.json()).to.deep.equal(await (await first).json());
    expect(server.calls).to.equal(1);
  });

  it('blames the store, not the package, when the store gives too little, and keeps the upload', async () => {
    const server = await serve();
    const read = server.store.read.bind(server.store);
    server.store.read = () => Readable.from([sealed.subarray(0, HALF)]);
    const path = await server.create(size);
    expect((await server.patch(path, 0, sealed)).status).to.equal(500);
    expect(server.errors[0].message).to.include(`gave ${HALF} of`);
    server.store.read = read;
    expect(offsetOf(await server.patch(path, size))).to.equal(size);
  });

  it("reads a large upload back whole, and leaves its pieces alone if the store's owner sees them", async () => {
    const server = await serve();
    const large = plaintext(3 * MiB + 1);
    const { sealed } = await seal(large, { signWith });
    const send = async () => server.patch(await server.create(sealed.length), 0, sealed);
    await send();
    const kept = [];
    server.store.read = (id) =>
      createReadStream(join(server.directory, id), { highWaterMark: MiB / 2 })
        .pause()
        .on('data', (piece) => kept.push(piece));
    await send();
    expect(server.handled).to.have.length(2);
    for (const handled of server.handled) expectBytes(handled, large);
    expectBytes(Buffer.concat(kept), sealed);
  });

  it('leaves the checks to the final read where it cannot get the header', async () => {
    const [first, second] = [await serve(), await serve()];
    const path = await first.create(size);
    await first.patch(path, 0, sealed.subarray(0, HALF));
    truncateSync(join(first.directory, `header-${path.slice(9)}.json`));
    const refused = second.patch(path, HALF, flip(sealed, -1).subarray(HALF));
    expect(await refusalOf(refused)).to.equal('422 BODY_TAMPERED');
  });

  it('removes abandoned uploads and old outcomes, after a day unless the store says otherwise', async () => {
    const lasting = await serve();
    const created = await lasting.ask('/uploads', 'POST', { ...TUS, 'upload-length': size });
    const expires = Date.parse(created.headers.get('upload-expires'));
    expect(expires - Date.now()).to.be.closeTo(24 * 3600_000, 60_000);

    await lasting.patch(created.headers.get('location'), 0, sealed.subarray(0, HALF));
    await stockUpload(sealed, lasting.url);
    const { directory } = lasting;
    const store = new FileStore({ directory, expirationPeriodInMilliseconds: 100 });
    await sleep(100);
    await (await serve({ store })).create(size);
    await until(() => readdirSync(directory).length === 0);
    store.deleteExpired = async () => 0;
  });

  it('survives when another instance removes the same expired uploads', async () => {
    const server = await serve();
    const { store } = server;
    const creation_date = new Date(0).toISOString();
    for (const id of ['a', 'b', 'c']) await store.create({ id, size: 1, offset: 0, creation_date });
    const get = store.configstore.get.bind(store.configstore);
    store.configstore.get = async (id) => {
      await sleep(10);
      const record = await get(id);
      if (id === 'a') await new FileStore({ directory: server.directory }).remove(id);
      return record;
    };
    const unhandled = [];
    const note = (reason) => unhandled.push(reason);
    process.on('unhandledRejection', note);
    await server.create(size);
    await until(() => server.files().length === 1);
    process.off('unhandledRejection', note);
    expect([unhandled, server.errors]).to.deep.equal([[], []]);
  });

  it('lets pages of any origin upload and read refusals, or those of allowedOrigins with cookies', async () => {
    const cors = ({ headers }) =>
      ['allow-origin', 'allow-credentials'].map((name) => headers.get(`access-control-${name}`));
    const origin = 'https://shop.example';
    const open = await serve();
    const asked = { origin, 'access-control-request-headers': 'sealpack-preflight' };
    const options = await open.ask('/uploads', 'OPTIONS', asked);
    expect(cors(options)).to.deep.equal(['*', null]);
    expect(options.headers.get('access-control-allow-headers')).to.equal('sealpack-preflight');
    expect(options.headers.get('tus-extension')).not.to.include('concat');

    const closed = await serve({ allowedOrigins: [origin], allowedCredentials: true });
    const refuse = (from) =>
      closed.ask('/uploads', 'POST', { origin: from, 'sealpack-preflight': 24 }, MP4);
    expect(cors(await refuse(origin))).to.deep.equal([origin, 'true']);
    expect(cors(await refuse('https://other.example'))).to.deep.equal([null, null]);

    open.intercept = (_, response) =>
      void response.setHeader('access-control-allow-origin', origin);
    expect(cors(await open.ask('/uploads', 'OPTIONS', asked))).to.deep.equal([origin, null]);
  });
});
