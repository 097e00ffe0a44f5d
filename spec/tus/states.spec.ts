import { readdirSync } from 'node:fs';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { FileStore } from '@tus/file-store';
import { expect } from 'chai';
import { SealpackError } from 'sealpack';
import { upload } from 'sealpack/web';
import { expectBytes, failure, flip, MiB, plaintext, seal, until } from '../support/helpers.ts';
import { kms, signedBy, signWith } from '../support/keys.ts';
import {
  BYTES,
  bytesSentTo,
  holdHandler,
  loseAnswer,
  offsetOf,
  refusalOf,
  stateOf,
  stockUpload,
  TUS,
  useTus,
} from '../support/tus.ts';

const content = plaintext(100_000);
const { sealed } = await seal(content, { size: content.length });
const size = sealed.length;
const HALF = 50_000;
const SHORT = `${size - 1} of ${size}`;
const isPatch = ({ method }) => method === 'PATCH';
const reject = () => Promise.reject(new SealpackError('ERR_SEALPACK_REJECTED', 'No.'));

describe("an upload's states", () => {
  const serve = useTus();
  const lastByte = (server, path) => server.patch(path, size - 1, sealed.subarray(-1));
  const remove = (server, path) => server.ask(path, 'DELETE', TUS);

  /** How to get there; then what a HEAD, a PATCH at 0, the last byte and a DELETE each get. */
  const TABLE = {
    receiving: [undefined, [`receiving ${HALF} of ${size}`, 409, 409, 204]],
    whole: [() => Promise.reject(new Error()), [`whole ${SHORT}`, 409, 500, 204]],
    accepted: [() => undefined, [`accepted ${size} of ${size}`, 204, 204, 204]],
    refused: [reject, [`refused ${SHORT}`, 422, 422, 204]],
  };
  for (const [state, [handler, expected]] of Object.entries(TABLE)) {
    it(`answers each request in the state "${state}", on any instance`, async () => {
      const [first, second] = [await serve(), await serve()];
      first.handler = second.handler = handler;
      const path = await first.create(size);
      await first.patch(path, 0, handler ? sealed : sealed.subarray(0, HALF));
      const head = await stateOf(second.head(path));
      expect(second.calls, 'a HEAD runs no handler').to.equal(0);
      const answers = [
        await second.patch(path, 0, sealed.subarray(0, 9)),
        await lastByte(second, path),
        await remove(second, path),
      ];
      expect([head, ...answers.map(({ status }) => status)]).to.deep.equal(expected);
      const hasEnded = state.endsWith('ed');
      expect(await stateOf(first.head(path))).to.equal(hasEnded ? head : 'null 404');
      expect(first.files()).to.deep.equal(hasEnded ? ['outcome-ID'] : []);
    });
  }

  it('answers each request in the state "handling", and a last byte only with the outcome', async () => {
    const server = await serve({ stallTimeout: 100 });
    const held = holdHandler(server);
    const path = await server.create(size);
    const first = server.patch(path, 0, sealed);
    await held.started;
    // The first HEAD may be from the client that waits. One that follows so soon is a retry.
    expect(await stateOf(server.head(path))).to.equal('handling 423');
    const waiting = lastByte(server, path);
    const answers = [server.patch(path, size), remove(server, path)];
    expect(await Promise.all(answers.map(stateOf))).to.deep.equal(Array(2).fill('handling 423'));
    await server.head(path);
    expect(await stateOf(server.head(path))).to.equal(`handling ${SHORT}`);
    held.finish();
    expect(await (await waiting).json()).to.deep.equal(await (await first).json());
    expect(server.calls).to.equal(1);
  });

  it('gives a request that waited for a handler its failure, and does not run it again', async () => {
    const server = await serve({ stallTimeout: 100 });
    server.handler = () => Promise.reject(new Error('The database is down.'));
    const held = holdHandler(server);
    const path = await server.create(size);
    const first = server.patch(path, 0, sealed);
    await held.started;
    const waiting = lastByte(server, path);
    await server.patch(path, size);
    await server.patch(path, size);
    held.finish();
    expect([(await first).status, (await waiting).status, server.calls]).to.eql([500, 500, 1]);
  });

  it('runs the handler again behind a locker that is slow, and not busy', async () => {
    const lock = { lock: async () => {}, unlock: async () => {} };
    const server = await serve({ locker: { newLock: () => lock } });
    server.handler = () => (server.calls === 1 ? JSON.parse('') : undefined);
    const path = await server.create(size);
    await server.patch(path, 0, sealed);
    lock.lock = () => sleep(700);
    expect((await lastByte(server, path)).status).to.equal(204);
  });

  it('keeps the first outcome where a lock has lapsed under a handler', async () => {
    let lapse;
    const lock = { lock: async (_, giveWay) => void (lapse ??= giveWay), unlock: async () => {} };
    const outcomes = [];
    const options = { locker: { newLock: () => lock }, onOutcome: (it) => outcomes.push(it) };
    const [first, second] = [await serve(options), await serve(options)];
    first.handler = reject;
    const held = holdHandler(first);
    const path = await first.create(size);
    const late = first.patch(path, 0, sealed);
    await held.started;
    lapse();
    expect((await second.patch(path, size)).status).to.equal(201);
    held.finish();
    expect([(await late).status, (await first.patch(path, size)).status]).to.eql([201, 201]);
    expect(outcomes).to.have.length(1);
  });

  it('removes nothing until the outcome is stored, and answers all the same', async () => {
    const server = await serve();
    const path = await server.create(size);
    await server.patch(path, 0, sealed.subarray(0, HALF));
    server.store.create = () => Promise.reject(new Error('The store is down.'));
    const answer = await (await server.patch(path, HALF, sealed.subarray(HALF))).json();
    expect(await (await server.patch(path, size)).json()).to.deep.equal(answer);
    expect([server.files(), server.errors.length]).to.deep.equal([['ID', 'header-ID'], 2]);

    delete server.store.create;
    expect(offsetOf(await server.head(path))).to.equal(size);
    expect(await (await (await serve()).patch(path, size)).json()).to.deep.equal(answer);
    expect([server.files(), server.calls]).to.deep.equal([['outcome-ID'], 1]);
  });

  it('repeats an answer of 1 MiB whole, and says so where it cannot', async () => {
    for (const length of [MiB, MiB + 1]) {
      const server = await serve();
      const answer = Buffer.alloc(length, 'answer');
      server.handler = () => new Response(answer);
      const path = await server.create(size);
      expectBytes(await buffer((await server.patch(path, 0, sealed)).body), answer);
      expect(server.errors).to.deep.equal([]);

      const again = await server.patch(path, size);
      const fits = length === MiB;
      expectBytes(Buffer.from(await again.arrayBuffer()), fits ? answer : Buffer.alloc(0));
      expect(again.headers.get('sealpack-body-dropped')).to.equal(fits ? null : `${length}`);
      expect(server.errors.join()).to.match(fits ? /^$/ : /without its 1048577 bytes/);
    }
  });

  it('sweeps what has expired though no request ever comes, and answers 410 until then', async () => {
    const lasting = await serve();
    const path = await lasting.create(size);
    const { directory } = lasting;
    const store = new FileStore({ directory, expirationPeriodInMilliseconds: 50 });
    store.deleteExpired = () => Promise.reject(new Error('No list.'));
    const brief = await serve({ store });
    await until(() => brief.errors.length > 1);
    expect((await brief.head(path)).status).to.equal(410);
    delete store.deleteExpired;
    await until(() => readdirSync(directory).length === 0);
    store.deleteExpired = async () => 0;
  });
});

describe('a stock client', () => {
  const serve = useTus();
  const lastOf = async (sent) => (await failure(sent)).originalResponse;

  it('learns a refusal whose answer is lost, for one more byte', async () => {
    const cases = [
      [{ flag: 'OTHER' }, sealed, 'WRONG_FLAG'],
      [{}, flip(sealed, HALF), 'BODY_TAMPERED'],
      [{}, sealed, 'REJECTED'],
    ];
    for (const [options, bytes, code] of cases) {
      const server = Object.assign(await serve(options), { handler: reject });
      loseAnswer(server, isPatch);
      expect((await lastOf(stockUpload(bytes, server.url))).getBody()).to.include(code);
      expect(bytesSentTo(server)).to.equal(size + 1);
    }
  });

  it('learns it too where the length was deferred', async () => {
    for (const bytes of [flip(sealed, 20_000), sealed]) {
      const server = Object.assign(await serve(), { handler: reject });
      const isIt = bytes === sealed ? ({ headers }) => headers['upload-length'] : isPatch;
      loseAnswer(server, isIt);
      const input = Readable.from([bytes], { objectMode: false });
      const options = { uploadLengthDeferred: true, chunkSize: 60_000 };
      expect((await lastOf(stockUpload(input, server.url, options))).getStatus()).to.equal(422);
      expect(server.requests.filter(({ method }) => method === 'POST')).to.have.length(1);
    }
  });

  it("reports a handler's 409 or its lasting failure, and sends the body once", async () => {
    const handlers = { 409: () => new Response('', { status: 409 }), 500: () => JSON.parse('') };
    for (const [status, handler] of Object.entries(handlers)) {
      const server = Object.assign(await serve(), { handler });
      expect((await lastOf(stockUpload(sealed, server.url))).getStatus()).to.equal(Number(status));
      expect(bytesSentTo(server)).to.be.within(size, size + 5);
      if (status === '409') expect(server.calls).to.equal(1);
    }
  });

  it('waits for a slow handler with one try, after its connection is cut', async () => {
    const server = await serve({ stallTimeout: 100 });
    const held = holdHandler(server);
    const sent = stockUpload(sealed, server.url, { retryDelays: [0] });
    await held.started;
    const { socket, url } = server.requests.at(-1);
    socket.destroy();
    await until(() => bytesSentTo(server) > size);
    // This takes longer than any request that is not a last byte would wait.
    for (let polls = 0; polls < 2; polls++) await server.patch(url, size);
    held.finish();
    expect([(await sent).getStatus(), server.calls]).to.deep.equal([201, 1]);
  });

  it('resumes after a stall', async () => {
    const server = await serve({ stallTimeout: 100 });
    const path = await server.create(size);
    const stalling = new ReadableStream({ start: (it) => it.enqueue(sealed.subarray(0, HALF)) });
    const stalled = await server.patch(path, 0, stalling);
    expect(await stalled.json()).to.include({ status: 409, code: 'ERR_SEALPACK_TIMEOUT' });
    await stockUpload(sealed, undefined, { uploadUrl: server.origin + path });
    expect(bytesSentTo(server)).to.equal(size - HALF);
  });
});

describe('the resumable gate, by the letter of tus 1.0', () => {
  const serve = useTus();
  const post = (server, headers, body) => server.ask('/uploads', 'POST', headers, body);

  it('answers 412 with its own version to any other, and does nothing', async () => {
    const server = await serve();
    const path = await server.create(size);
    for (const version of [{}, { 'tus-resumable': '0.2.2' }]) {
      const asked = [post(server, { ...version, 'upload-length': 9 })];
      for (const method of ['HEAD', 'PATCH', 'DELETE'])
        asked.push(server.ask(path, method, version));
      for (const { status, headers } of await Promise.all(asked)) {
        expect([status, headers.get('tus-version')]).to.deep.equal([412, '1.0.0']);
      }
    }
    expect(server.files()).to.deep.equal(['ID']);
  });

  it('answers a malformed request with 400 or 415, and keeps the upload', async () => {
    const server = await serve();
    const path = await server.create(size);
    const patch = (headers, body = sealed) => server.ask(path, 'PATCH', headers, body);
    const cases = [
      [415, patch({ ...TUS, 'upload-offset': 0 })],
      [415, patch({ ...TUS, 'upload-offset': 0, 'content-type': 'application/octet-stream' })],
      [400, patch(BYTES)],
      [400, patch({ ...BYTES, 'upload-offset': -1 })],
      [400, patch({ ...BYTES, 'upload-offset': 0, 'upload-length': size + 1 })],
      [413, patch({ ...BYTES, 'upload-offset': 0 }, Buffer.alloc(size + 1))],
      [400, post(server, TUS)],
      [400, post(server, { ...TUS, 'upload-length': '1e3' })],
      [400, post(server, { ...TUS, 'upload-defer-length': 2 })],
      [400, post(server, { ...TUS, 'upload-length': 9, 'upload-defer-length': 1 })],
      [400, post(server, { ...TUS, 'upload-length': 9, 'upload-metadata': 'name no base64' })],
      [404, server.ask(path, 'POST', { ...TUS, 'upload-length': 9 })],
    ];
    for (const [status, answer] of cases) expect((await answer).status).to.equal(status);
    expect(await stateOf(server.head(path))).to.equal(`receiving 0 of ${size}`);
    server.store.extensions = ['creation'];
    expect((await post(server, { ...TUS, 'upload-defer-length': 1 })).status).to.equal(501);
  });

  it('acknowledges with 201 and 204, each with its offset and expiry', async () => {
    const server = Object.assign(await serve(), { handler: () => undefined });
    const creation = { ...BYTES, 'upload-length': size };
    const created = await post(server, creation, sealed.subarray(0, 20_000));
    const path = created.headers.get('location');
    const middle = await server.patch(path, 20_000, sealed.subarray(20_000, HALF));
    // A client that lost an answer states a deferred length once more.
    const last = await server.patch(path, HALF, sealed.subarray(HALF), { 'upload-length': size });
    server.handler = () => new Response('Thanks.');
    const atOnce = await post(server, creation, sealed);
    const words = (answer) => [
      answer.status,
      offsetOf(answer),
      answer.headers.has('upload-expires'),
    ];
    expect([created, middle, last, atOnce].map(words)).to.deep.equal([
      [201, 20_000, true],
      [204, HALF, true],
      [204, size, false],
      [201, size, false],
    ]);
  });

  it('gives Upload-Metadata to the handler and to each HEAD, and takes an empty one', async () => {
    const server = await serve();
    const given = [];
    server.handler = ({ uploadMetadata }) => void given.push(uploadMetadata);
    for (const pairs of [`filename ${Buffer.from('Menü').toString('base64')},draft`, '']) {
      const path = await server.create(size, { 'upload-metadata': pairs });
      const echo = async () => (await server.head(path)).headers.get('upload-metadata') ?? '';
      expect(await echo()).to.equal(pairs);
      await server.patch(path, 0, sealed);
      expect(await echo()).to.equal(pairs);
    }
    expect(given).to.deep.equal([{ filename: 'Menü', draft: null }, {}]);
    expect([Object.isFrozen(given[0]), 'toString' in given[1]]).to.deep.equal([true, false]);
  });

  it('never shows a refused upload as complete, though it is empty', async () => {
    const server = await serve();
    const created = await post(server, { ...TUS, 'upload-defer-length': 1 });
    const path = created.headers.get('location');
    const refused = server.patch(path, 0, undefined, { 'upload-length': 0 });
    expect(await refusalOf(refused)).to.equal('415 NOT_A_PACKAGE');
    expect(await stateOf(server.head(path))).to.equal('refused 0 of null');
  });

  it('stores no empty upload, which a FileStore would keep for ever', async () => {
    const server = await serve();
    const created = await post(server, { ...TUS, 'upload-defer-length': 1 });
    const empty = { 'upload-length': 0 };
    const silent = new ReadableStream({ start: (it) => it.enqueue(Buffer.alloc(1)) });
    const answers = [
      server.patch(created.headers.get('location'), 0, Buffer.alloc(1), empty),
      post(server, { ...TUS, ...empty }),
      post(server, { ...BYTES, ...empty }, silent),
    ];
    for (const answer of answers) expect(await refusalOf(answer)).to.equal('415 NOT_A_PACKAGE');
    expect(server.files()).to.deep.equal(['outcome-ID']);
  });
});

describe("the resumable gate's checks and reports", () => {
  const serve = useTus();
  const send = (bytes, server, options) =>
    upload(new Blob([bytes]), server.url, { chunkSize: 40_000, retryDelays: [0, 0], ...options });

  /** A key in a KMS that counts its calls. */
  function counting() {
    const key = { ...kms, calls: 0, unwrap: (wrapped) => (key.calls++, kms.unwrap(wrapped)) };
    return key;
  }

  it('unwraps once for an upload, and anew for the next', async () => {
    const key = counting();
    const server = await serve({ key });
    const { sealed: forKms } = await seal(content, { to: kms });
    await send(forKms, server);
    expect(key.calls).to.equal(1);
    await send(forKms, server);
    expect(key.calls).to.equal(2);
  });

  it('holds no file key that a header has not proved right', async () => {
    const key = counting();
    const server = await serve({ key });
    const { sealed: forKms, bodyAt } = await seal(content, { to: kms });
    const claim = { 'sealpack-preflight': forKms.length };
    const forged = flip(forKms, bodyAt - 1).subarray(0, bodyAt);
    const ask = () => refusalOf(server.ask('/uploads', 'POST', claim, forged));
    expect([await ask(), await ask()]).to.deep.equal(Array(2).fill('422 HEADER_TAMPERED'));
    expect(key.calls).to.equal(2);
  });

  it("finds damage in a signed package's way by its signatures, with no key", async () => {
    const { sealed: signed } = await seal(plaintext(1_200_000), { to: kms, signWith });
    const key = counting();
    const [first, second] = [await serve({ key: kms, signedBy }), await serve({ key, signedBy })];
    const path = await first.create(signed.length);
    await first.patch(path, 0, signed.subarray(0, HALF));
    expect(offsetOf(await second.patch(path, HALF, signed.subarray(HALF, 2 * HALF)))).to.equal(1e5);
    expect(key.calls).to.equal(0);
    const refused = second.patch(path, 2 * HALF, flip(signed, 600_000).subarray(2 * HALF, -1));
    expect(await refusalOf(refused)).to.equal('422 BODY_TAMPERED');
  });

  it("judges a whole upload by its last request's context, with that one's own key", async () => {
    const keys = { a: counting(), b: { ...kms, unwrap: () => undefined } };
    const server = await serve({ key: (_, { context }) => keys[context] });
    const { sealed: forKms } = await seal(content, { to: kms });
    const path = await server.create(forKms.length);
    await server.patch(path, 0, forKms.subarray(0, HALF), { shop: 'a' });
    const last = server.patch(path, HALF, forKms.subarray(HALF), { shop: 'b' });
    expect([await refusalOf(last), server.calls]).to.deep.equal(['422 HEADER_TAMPERED', 0]);
  });

  it('reports each package once, and not for a failure that passes or a repeated answer', async () => {
    const outcomes = [];
    const onOutcome = ({ status, code, header, bytes, context }) =>
      outcomes.push([status, code?.replace('ERR_SEALPACK_', ''), header?.size, bytes, context]);
    const server = await serve({ onOutcome, limits: { maxSize: content.length } });
    const { handler } = server;
    server.handler = (given) => (server.calls === 1 ? JSON.parse('') : handler(given));
    loseAnswer(
      server,
      ({ headers }) => headers['content-length'] === '0' && headers['upload-offset'],
    );
    await send(sealed, server, { headers: { shop: 'a' } });

    const path = await server.create(size);
    await server.patch(path, 0, sealed.subarray(0, HALF));
    const damaged = flip(sealed, 70_000).subarray(HALF, 83_000);
    for (let times = 0; times < 2; times++) await server.patch(path, HALF, damaged);
    await server.create(2 ** 40);
    await server.ask('/uploads', 'POST', { 'sealpack-preflight': 30 }, Buffer.alloc(30));
    await server.ask(await server.create(size), 'DELETE', TUS);
    expect(outcomes).to.deep.equal([
      [201, undefined, content.length, size, 'a'],
      [422, 'BODY_TAMPERED', content.length, 83_000, undefined],
      [413, 'LIMIT_EXCEEDED', undefined, 0, undefined],
      [415, 'NOT_A_PACKAGE', undefined, 30, undefined],
    ]);
  });
});
