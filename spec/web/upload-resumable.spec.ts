import { Readable } from 'node:stream';
import { expect } from 'chai';
import { SealpackError } from 'sealpack';
import { upload } from 'sealpack/web';
import { expectBytes, failure, flip, plaintext, refuses, seal, until } from '../support/helpers.ts';
import { seeded, signedBy, signWith } from '../support/keys.ts';
import { bytesSentTo, loseAnswer, useCuttingProxy, useTus } from '../support/tus.ts';

const content = plaintext(100_000);
const { sealed, bodyAt } = await seal(content, { size: content.length });
const file = new Blob([sealed]);
const QUICK = { chunkSize: 40_000, retryDelays: [0, 0, 0] };
const isLastPatch = ({ headers }) => headers['upload-offset'] === '80000';

describe('upload, to a resumable gate', () => {
  const serve = useTus();
  const cutAt = useCuttingProxy();
  const methods = ({ requests }) => requests.map(({ method }) => method).join(' ');

  /** Aborts an upload as its second PATCH arrives. */
  async function pause(server, options = {}, copy = file) {
    const controller = new AbortController();
    server.intercept = ({ headers }) => {
      if (headers['upload-offset'] !== '40000') return false;
      server.intercept = undefined;
      controller.abort('pause');
      return true;
    };
    const paused = upload(copy, server.url, { ...QUICK, ...options, signal: controller.signal });
    expect(await failure(paused)).to.equal('pause');
    server.requests.length = 0;
  }

  it("sends requests of at most chunkSize, with the caller's headers and query", async () => {
    const server = await serve();
    const progress = [];
    const { response } = await upload(file, `${server.url}?folder=dark`, {
      ...QUICK,
      headers: { user: 'a' },
      onProgress: ({ bytes }) => progress.push(bytes),
    });
    expect([response.status, Object.keys(await response.json())]).to.deep.equal([201, ['id']]);
    expect(methods(server)).to.equal('POST POST PATCH PATCH PATCH');
    expect(progress).to.deep.equal([40_000, 80_000, file.size]);
    for (const { url, headers } of server.requests) {
      expect([url.split('?')[1], headers.user]).to.deep.equal(['folder=dark', 'a']);
    }
    expectBytes(server.handled[0], content);
  });

  it('sends the whole header in its first request, however small chunkSize is', async () => {
    const server = await serve();
    const { sealed: small } = await seal(plaintext(100));
    await upload(new Blob([small]), server.url, { chunkSize: 50 });
    expectBytes(server.handled[0], plaintext(100));
    expect(await failure(upload(file, server.url, { chunkSize: 0 }))).to.be.instanceOf(RangeError);
    expect(await failure(upload(file, server.url, { retryDelays: 3 }))).to.be.instanceOf(TypeError);
  });

  it('arrives intact through cuts at random offsets, with progress that never goes back', async () => {
    const large = plaintext(3_000_000);
    const signed = new Blob([(await seal(large, { signWith })).sealed]);
    const random = Buffer.from(seeded('cuts', 48));
    const cuts = Array.from(
      { length: 12 },
      (_, i) => 5000 + (random.readUInt32BE(4 * i) % 2_900_000),
    );
    const server = await serve({ signedBy });
    const proxy = await cutAt(server.origin, cuts);
    const progress = [];
    await upload(signed, `${proxy.origin}/uploads`, {
      chunkSize: 700_000,
      retryDelays: Array(12).fill(0),
      onProgress: ({ bytes }) => progress.push(bytes),
    });
    expect([proxy.cuts, server.calls, server.errors]).to.deep.equal([12, 1, []]);
    expectBytes(server.handled[0], large);
    expect(progress).to.deep.equal([...new Set(progress)].sort((a, b) => a - b));
    expect(progress.at(-1)).to.equal(signed.size);
  });

  it("gets the handler's response when the last answer is lost, and sends nothing twice", async () => {
    const server = await serve();
    loseAnswer(server, isLastPatch);
    const { response } = await upload(file, server.url, QUICK);
    expect([response.status, Object.keys(await response.json())]).to.deep.equal([201, ['id']]);
    expect([server.calls, bytesSentTo(server)]).to.deep.equal([1, file.size]);
  });

  describe('when its last request gets no answer', () => {
    const real = { setTimeout, clearTimeout, fetch };
    const minutes = new Map();
    let underWay;
    beforeEach(() => {
      minutes.clear();
      underWay = 0;
      globalThis.setTimeout = (call, delay, ...rest) => {
        const timer = real.setTimeout(call, delay, ...rest);
        if (delay === 60_000) minutes.set(timer, call);
        return timer;
      };
      globalThis.clearTimeout = (timer) => (minutes.delete(timer), real.clearTimeout(timer));
      globalThis.fetch = (...args) => (underWay++, real.fetch(...args).finally(() => underWay--));
    });
    afterEach(() => Object.assign(globalThis, real));

    /** Lets a minute pass, once the unanswered request is the only one under way. */
    async function passMinute() {
      await until(() => underWay === 1 && minutes.size === 1);
      const [[timer, call]] = minutes;
      clearTimeout(timer);
      call();
    }

    it('tries again if the connection has gone silent', async () => {
      const server = await serve();
      server.intercept = async (request) =>
        isLastPatch(request) && (await request.toArray()) && !(server.intercept = undefined);
      const sent = upload(file, server.url, QUICK);
      await until(() => !server.intercept);
      await passMinute();
      await passMinute();
      await sent;
      expectBytes(server.handled[0], content);
    });

    it('waits for as long as the handler is at work', async () => {
      const server = await serve({ stallTimeout: 1000 });
      let finish;
      server.handler = async ({ body }) => {
        await body.toArray();
        await new Promise((resolve) => (finish = resolve));
        return new Response('Done.');
      };
      const sent = upload(file, server.url, { ...QUICK, retryDelays: [] });
      await until(() => finish);
      for (let minute = 0; minute < 3; minute++) await passMinute();
      finish();
      expect([await (await sent).response.text(), server.calls]).to.deep.equal(['Done.', 1]);
    });
  });

  it('gets that response in a later call too, from a gate that takes a package only once', async () => {
    const server = await serve({ validate: () => server.handled.length === 0 });
    loseAnswer(server, isLastPatch);
    await refuses(upload(file, server.url, { ...QUICK, retryDelays: [] }), 'UPLOAD_FAILED');
    expect((await upload(file, server.url, QUICK)).response.status).to.equal(201);
    await refuses(upload(file, server.url, QUICK), 'REJECTED');
    expect([server.calls, bytesSentTo(server)]).to.deep.equal([1, file.size]);
  });

  it('does not try again after a refusal, and gives its reason even if the answer is lost', async () => {
    const damaged = new Blob([flip(sealed, bodyAt + 5)]);
    const server = await serve();
    await refuses(upload(damaged, server.url, QUICK), 'BODY_TAMPERED');
    expect(methods(server)).to.equal('POST POST PATCH');
    loseAnswer(server, ({ method }) => method === 'PATCH');
    const error = await refuses(upload(damaged, server.url, QUICK), 'BODY_TAMPERED');
    expect([error.status, bytesSentTo(server)]).to.deep.equal([422, 80_000]);
  });

  it('says to send a sound copy again that has resumed the upload of a damaged one', async () => {
    const server = await serve();
    await pause(server, {}, new Blob([flip(sealed, 39_999)]));
    const error = await refuses(upload(file, server.url, QUICK), 'BODY_TAMPERED', /send it again/);
    expect(error.status).to.equal(422);
    await upload(file, server.url, QUICK);
    expectBytes(server.handled[0], content);
  });

  it('gives the reason for a refusal that a HEAD brought about, in this call or the next', async () => {
    for (const retryDelays of [[0], []]) {
      const server = await serve();
      server.handler = () => {
        throw server.calls === 1
          ? new Error()
          : new SealpackError('ERR_SEALPACK_REJECTED', 'Too dark.');
      };
      const send = () => upload(file, server.url, { ...QUICK, retryDelays });
      if (retryDelays.length === 0) await refuses(send(), 'UPLOAD_FAILED', /status 500/);
      await refuses(send(), 'REJECTED', /Too dark/);
      expect([server.calls, bytesSentTo(server)]).to.deep.equal([2, file.size]);
    }
  });

  it("takes a handler's 409 for a refusal, and its 303 for success", async () => {
    const server = await serve();
    server.handler = () => new Response(null, { status: 409 });
    expect(await refuses(upload(file, server.url, QUICK), 'UPLOAD_FAILED')).to.include({
      status: 409,
    });
    expect(methods(server)).to.equal('POST POST PATCH PATCH PATCH');

    server.handler = () => Response.redirect(`${server.origin}/thanks`, 303);
    server.intercept = ({ url }, response) => url === '/thanks' && response.end('Thanks.');
    const { response } = await upload(file, server.url, QUICK);
    expect([response.redirected, await response.text()]).to.deep.equal([true, 'Thanks.']);
  });

  it("succeeds where the handler's redirect leads nowhere, or to a page that fails", async () => {
    const cases = [
      [302, 404],
      [303, 500],
      [304, 304],
    ];
    for (const [status, last] of cases) {
      const server = await serve();
      server.handler = () => new Response(null, { status, headers: { location: '/thanks' } });
      server.intercept = ({ url }, response) => url === '/thanks' && response.writeHead(last).end();
      for (const calls of [1, 2]) {
        const { response, replayed } = await upload(file, server.url, QUICK);
        expect([response.status, replayed, server.calls]).to.deep.equal([last, false, calls]);
      }
    }
  });

  it('asks again for an answer that a proxy spoils, behind a redirect of every request', async () => {
    const server = await serve();
    let isSpoilt = false;
    server.intercept = (request, response) => {
      const { url, method } = request;
      if (method === 'POST') return false;
      if (!url.endsWith('?moved'))
        return response.writeHead(307, { location: `${url}?moved` }).end();
      if (isSpoilt || !isLastPatch(request)) return false;
      isSpoilt = true;
      const bad = 'HTTP/1.1 502 Bad Gateway\r\nconnection: close\r\ncontent-length: 0\r\n\r\n';
      response.write = response.end = () => void request.socket.end(bad);
    };
    const { response } = await upload(file, server.url, QUICK);
    expect([response.status, isSpoilt, server.calls]).to.deep.equal([201, true, 1]);
  });

  it("quotes the short reason of a handler's own refusal, and no page or failure", async () => {
    const refusal = { status: 403 };
    const cases = [
      [() => new Response('No\nroom\n', refusal), '403. It said: "No\\nroom"'],
      [() => Response.json({ error: 'No room' }, refusal), '403. It said: "No room"'],
      [() => new Response('x'.repeat(301), refusal), '403.'],
      [() => new Response('<p>', { ...refusal, headers: { 'content-type': 'text/html' } }), '403.'],
      [() => new Response('At line 3', { status: 501 }), '501.'],
    ];
    const server = await serve();
    for (const [handler, told] of cases) {
      server.handler = handler;
      const { message } = await failure(upload(file, server.url, QUICK));
      expect(message).to.equal(`The server answered with status ${told}`);
    }
  });

  it('fails if a session ends on the way, and goes on after a new login', async () => {
    for (const isOver of [isLastPatch, ({ headers }) => 'upload-length' in headers]) {
      const server = await serve();
      let isLoggedOut = false;
      server.intercept = (request, response) => {
        if (request.url === '/login') return response.end('<form>');
        isLoggedOut ||= isOver(request);
        return isLoggedOut && response.writeHead(302, { location: '/login' }).end();
      };
      await refuses(upload(file, server.url, QUICK), 'UPLOAD_FAILED', /redirected to .*\/login/);
      server.intercept = undefined;
      server.requests.length = 0;
      await upload(file, server.url, QUICK);
      expect(bytesSentTo(server)).to.equal(isOver === isLastPatch ? file.size - 80_000 : file.size);
      expectBytes(server.handled[0], content);
    }
  });

  it('pauses at an abort, and resumes when it is called again', async () => {
    const server = await serve();
    await pause(server);
    const progress = [];
    await upload(file, server.url, { ...QUICK, onProgress: ({ bytes }) => progress.push(bytes) });
    expect([methods(server), progress[0]]).to.deep.equal(['HEAD PATCH PATCH', 40_000]);
    expectBytes(server.handled[0], content);
  });

  it("starts anew where the paused upload is gone or another user's, and after a success", async () => {
    const server = await serve();
    await pause(server, { headers: { user: 'a' } });
    await upload(file, server.url, { headers: { user: 'b' } });
    await Promise.all([upload(file, server.url), upload(file, server.url)]);
    expect([server.handled.length, bytesSentTo(server)]).to.deep.equal([3, 3 * file.size]);
  });

  it('gives up after its last delay, and can be cancelled while it waits', async () => {
    const server = await serve();
    server.intercept = ({ url }, response) => url !== '/uploads' && response.writeHead(503).end();
    const error = await refuses(
      upload(file, server.url, QUICK),
      'UPLOAD_FAILED',
      /where it stopped/,
    );
    expect([error.status, methods(server)]).to.deep.equal([503, 'POST POST PATCH HEAD HEAD HEAD']);
    const signal = AbortSignal.timeout(100);
    const waiting = upload(file, server.url, { retryDelays: [3600_000], signal });
    expect(await failure(waiting)).to.equal(signal.reason);
  });

  it('can be cancelled while an answer stalls half way', async () => {
    const server = await serve();
    const controller = new AbortController();
    server.intercept = ({ method }, response) => {
      if (method !== 'PATCH') return false;
      response.writeHead(503, { 'content-length': 99 }).write('{');
      return setTimeout(() => controller.abort('pause'), 100);
    };
    const paused = upload(file, server.url, { ...QUICK, signal: controller.signal });
    expect(await failure(paused)).to.equal('pause');
  });

  it('says what to do about a host that caps requests, and an upload that has expired', async () => {
    for (const [status, remedy] of [
      [413, /smaller chunk size/],
      [410, /expired/],
      [401, /401\.$/],
    ]) {
      const server = await serve();
      server.intercept = ({ method }, response) =>
        method === 'PATCH' && response.writeHead(status).end();
      await refuses(upload(file, server.url, QUICK), 'UPLOAD_FAILED', remedy);
    }
  });

  it('keeps its Authorization header from another origin that it is redirected to', async () => {
    const [front, back] = [await serve(), await serve()];
    front.intercept = (_, response) => response.writeHead(307, { location: back.url }).end();
    await upload(file, front.url, { ...QUICK, headers: { authorization: 'Bearer x' } });
    expect(back.requests.filter(({ headers }) => headers.authorization)).to.deep.equal([]);
    expectBytes(back.handled[0], content);
  });

  it("goes on from the store's offset after a write that failed half way", async () => {
    const server = await serve();
    const { store } = server;
    store.write = async (source, id, offset) => {
      delete store.write;
      await store.write(Readable.from([(await source.toArray())[0].subarray(0, 10)]), id, offset);
      throw new Error('The disk is full.');
    };
    await upload(file, server.url, QUICK);
    expect(server.errors.map(String)).to.deep.equal(['Error: The disk is full.']);
    expectBytes(server.handled[0], content);
  });
});
