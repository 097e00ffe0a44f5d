import { expect } from 'chai';
import { discardUpload, upload } from 'sealpack/web';
import { useGate } from '../support/gate.ts';
import { failure, MiB, MP4, plaintext, refuses, seal, until } from '../support/helpers.ts';
import { bytesSentTo, holdHandler, loseAnswer, useTus } from '../support/tus.ts';

const { sealed } = await seal(plaintext(100_000));
const file = new Blob([sealed]);
const QUICK = { chunkSize: 40_000, retryDelays: [0, 0, 0] };
const ONCE = { ...QUICK, retryDelays: [] };
const isLastPatch = ({ headers }) => headers['upload-offset'] === '80000';

/** Options that keep an upload's statuses. */
function watching() {
  const statuses = [];
  return {
    statuses,
    phases: () => statuses.map(({ phase }) => phase).join(' '),
    onStatus: (status) => statuses.push(status),
  };
}

/** Leaves an upload that has 40,000 bytes. */
async function leaveUnfinished(server) {
  server.intercept = ({ headers }, response) =>
    headers['upload-offset'] === '40000' && response.writeHead(503).end();
  await refuses(upload(file, server.url, ONCE), 'UPLOAD_FAILED');
  Object.assign(server, { intercept: undefined, requests: [] });
}

/** Leaves an upload as a page does that is closed while the handler works. */
async function leaveInHandler(server) {
  const held = holdHandler(server);
  const controller = new AbortController();
  const left = upload(file, server.url, { signal: controller.signal });
  await held.started;
  controller.abort();
  await failure(left);
  server.requests = [];
  return held;
}

describe("upload's last answer", () => {
  const serve = useTus();

  it('is whole, though the line is cut inside its body', async () => {
    const server = await serve();
    const text = 'Installed. '.repeat(20_000);
    server.handler = () => new Response(text);
    server.intercept = (request, response) => {
      if (!isLastPatch(request)) return;
      const write = response.write.bind(response);
      response.write = response.end = (bytes) =>
        bytes && write(bytes.subarray(0, 9), () => request.socket.end());
    };
    const { response, replayed } = await upload(file, server.url, QUICK);
    expect([(await response.text()) === text, replayed]).to.deep.equal([true, false]);
    expect([server.calls, bytesSentTo(server)]).to.deep.equal([1, file.size]);
    expect(server.requests.at(-2).method).to.equal('HEAD');
  });

  it('is a success with a body that says why it is missing, if that was too long to keep', async () => {
    const server = await serve();
    server.handler = () => new Response(Buffer.alloc(MiB + 1), { status: 201 });
    loseAnswer(server, isLastPatch);
    const { response } = await upload(file, server.url, QUICK);
    expect([response.status, server.errors.length]).to.deep.equal([201, 1]);
    await refuses(response.text(), 'UPLOAD_FAILED', /was accepted.*too long/);
  });

  it('is 500 for a handler that always throws, and for a store that stays down', async () => {
    const server = await serve();
    server.handler = () => JSON.parse('');
    const send = () => refuses(upload(file, server.url, QUICK), 'UPLOAD_FAILED');
    expect([(await send()).status, server.calls, bytesSentTo(server)]).to.eql([500, 4, file.size]);
    server.handler = () => JSON.parse(void (server.store.getUpload = () => Promise.reject()));
    expect((await send()).status).to.equal(500);
  });

  it('is waited for with no try, when the handler outlasts its request', async () => {
    const server = await serve({ stallTimeout: 100 });
    const held = holdHandler(server);
    const { phases, onStatus } = watching();
    const sent = upload(file, server.url, { ...ONCE, onStatus });
    await held.started;
    server.requests.at(-1).socket.destroy();
    const polls = () => server.requests.filter((it) => it.headers['upload-offset'] == file.size);
    await until(() => polls().length > 1);
    held.finish();
    expect([(await sent).response.status, server.calls]).to.deep.equal([201, 1]);
    expect(phases()).to.equal('checking sending processing');
  });

  it("is marked as replayed only where it is an earlier call's", async () => {
    const server = await serve();
    const isReplayed = async () => (await upload(file, server.url, QUICK)).replayed;
    expect(await isReplayed()).to.equal(false);
    await leaveUnfinished(server);
    expect(await isReplayed()).to.equal(false);

    loseAnswer(server, isLastPatch);
    await failure(upload(file, server.url, ONCE));
    expect([await isReplayed(), server.calls]).to.deep.equal([true, 3]);

    const { handler } = server;
    server.handler = () => JSON.parse('');
    await failure(upload(file, server.url, ONCE));
    server.handler = handler;
    expect([await isReplayed(), server.calls]).to.deep.equal([false, 5]);

    const held = await leaveInHandler(server);
    server.intercept = ({ method }) => void (method === 'PATCH' && held.finish());
    expect([await isReplayed(), bytesSentTo(server), server.calls]).to.deep.equal([true, 0, 6]);
  });
});

describe("upload's onStatus", () => {
  const serve = useTus();
  const servePlain = useGate();

  it('hears each phase, and each retry with its delay and cause', async () => {
    const server = await serve();
    let failures = 0;
    server.intercept = ({ method, socket }, response) => {
      if (method === 'POST' || ++failures > 2) return false;
      return failures === 1 ? socket.destroy() : response.writeHead(503).end();
    };
    const { statuses, phases, onStatus } = watching();
    await upload(file, server.url, { ...QUICK, retryDelays: [0, 40], onStatus });
    expect(phases()).to.equal('checking sending retrying retrying sending processing');
    const [, sending, lost, refused] = statuses;
    expect([sending, lost.retryIn]).to.deep.equal([{ phase: 'sending' }, 0]);
    expect(lost.cause.message).to.include('did not answer');
    expect(refused.cause.status).to.equal(503);
    expect(refused.retryIn).to.be.within(30, 40);
  });

  it('hears the same of a gate that does not resume', async () => {
    const { phases, onStatus } = watching();
    const { replayed } = await upload(file, (await servePlain()).url, { onStatus });
    expect([phases(), replayed]).to.deep.equal(['checking sending processing', false]);
  });

  describe('while a request is quiet', () => {
    const real = setTimeout;
    beforeEach(() => {
      globalThis.setTimeout = (call, delay, ...rest) =>
        real(call, delay === 3000 ? 20 : delay, ...rest);
    });
    afterEach(() => (globalThis.setTimeout = real));

    it('hears that the gate is out of reach, and that it is back', async () => {
      const server = await serve();
      const held = holdHandler(server);
      const { statuses, onStatus } = watching();
      const sent = upload(file, server.url, { ...ONCE, onStatus });
      await held.started;
      server.intercept = ({ socket }) => socket.destroy();
      await until(() => statuses.at(-1).phase === 'retrying');
      expect(statuses.at(-1).retryIn).to.be.within(1, 60_000);
      server.intercept = undefined;
      await until(() => statuses.at(-1).phase === 'processing');
      held.finish();
      expect([(await sent).response.status, bytesSentTo(server)]).to.deep.equal([201, file.size]);
    });
  });

  it('ends the upload with its own error, and must be a function', async () => {
    const server = await serve();
    for (const at of ['checking', 'sending', 'processing']) {
      const onStatus = ({ phase }) => {
        if (phase === at) throw new RangeError(at);
      };
      expect((await failure(upload(file, server.url, { onStatus }))).message).to.equal(at);
    }
    expect(await failure(upload(file, server.url, { onStatus: 1 }))).to.be.instanceOf(TypeError);
  });
});

describe('discardUpload', () => {
  const serve = useTus();

  it('removes an unfinished upload, so that the next starts from nothing', async () => {
    const server = await serve();
    expect([await discardUpload(file, server.url), server.requests]).to.deep.equal([false, []]);
    await leaveUnfinished(server);
    expect([await discardUpload(file, server.url), server.files()]).to.deep.equal([true, []]);
    expect(await discardUpload(file, server.url)).to.equal(false);
    await upload(file, server.url);
    expect(bytesSentTo(server)).to.equal(file.size);
    await refuses(discardUpload(new Blob([MP4]), server.url), 'NOT_A_PACKAGE');
  });

  it('remembers an upload that it could not remove, and gets over a lost answer', async () => {
    const server = await serve();
    await leaveUnfinished(server);
    for (const status of [503, 401, 200]) {
      server.intercept = (_, response) => response.writeHead(status).end();
      const error = await refuses(discardUpload(file, server.url, QUICK), 'UPLOAD_FAILED');
      expect(error.status).to.equal(status);
    }
    loseAnswer(server, () => true);
    expect([await discardUpload(file, server.url, QUICK), server.files()]).to.eql([true, []]);
  });

  it('waits for an upload that is being handled, and forgets its outcome', async () => {
    const server = await serve({ stallTimeout: 100 });
    const held = await leaveInHandler(server);
    const discarded = discardUpload(file, server.url, ONCE);
    await until(() => server.requests.length > 1);
    held.finish();
    expect([await discarded, server.handled.length]).to.deep.equal([false, 1]);
    expect([(await upload(file, server.url)).replayed, server.calls]).to.deep.equal([false, 2]);
  });
});
