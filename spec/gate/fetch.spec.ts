import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { build } from 'esbuild';
import { encrypt } from 'sealpack';
import { createGate } from 'sealpack/fetch';
import {
  cut,
  expectBytes,
  flip,
  MiB,
  MP4,
  plaintext,
  refuses,
  ROOT,
  until,
} from '../support/helpers.ts';
import { key, signedBy, signWith, to } from '../support/keys.ts';

const content = plaintext(2 * MiB);
const good = await encrypt(content, { to, signWith });
const damaged = flip(good, -1);
const limits = { maxSize: 8 * MiB };
const created = () => Response.json({ id: 1 }, { status: 201, headers: { location: '/1' } });

/** A request whose body comes a piece at a time. `seen` tells what became of it. */
function requestOf(pieces, pause) {
  const seen = { bytes: 0, isCancelled: false };
  const body = new ReadableStream({
    async pull(controller) {
      await (pause ? sleep(pause) : new Promise(setImmediate));
      const { done, value } = pieces.next();
      if (done) return controller.close();
      seen.bytes += value.length;
      controller.enqueue(value);
    },
    cancel: () => void (seen.isCancelled = true),
  });
  const request = new Request('http://127.0.0.1/', { method: 'POST', body, duplex: 'half' });
  return { request, seen };
}

describe('sealpack/fetch', () => {
  let errors;
  beforeEach(() => (errors = []));
  const gateWith = (options) =>
    createGate({ key, signedBy, limits, onError: (error) => errors.push(error), ...options });
  const send = (bytes, handler, options) =>
    gateWith(options).fetch(requestOf(cut(bytes, 65536)).request, handler);

  it('must be told whose packages to take', () => {
    for (const options of [{}, { signedBy: undefined }]) {
      expect(() => createGate({ key, limits, ...options })).to.throw(TypeError, /'anyone'/);
    }
  });

  it("bundles for a runtime that has nothing of Node's", async () => {
    const { outputFiles } = await build({
      stdin: { contents: "export * from 'sealpack/fetch';", resolveDir: ROOT },
      bundle: true,
      write: false,
      format: 'esm',
      platform: 'browser',
      conditions: ['workerd'],
    });
    expect(outputFiles[0].text)
      .to.include('createGate')
      .and.not.to.match(/["']node:/);
  });

  const readsOnce = async (body) => {
    const reader = body.getReader();
    await reader.read();
    return reader;
  };
  for (const [what, use] of Object.entries({
    'hides the error': (body) => buffer(body).catch(() => {}),
    'reads nothing': () => {},
    'cancels the body': async (body) => (await readsOnce(body)).cancel(),
    'reads only the start': async (body) => (await readsOnce(body)).releaseLock(),
    'does not wait for its pipe': (body) => void body.pipeTo(new WritableStream()).catch(() => {}),
  })) {
    it(`sends success only for a whole package, although the handler ${what}`, async () => {
      for (const respond of [created, () => Response.redirect('http://127.0.0.1/1', 303)]) {
        const handler = async ({ body }) => (await use(body), respond());
        const refusal = await send(damaged, handler);
        expect((await refusal.json()).code).to.equal('ERR_SEALPACK_BODY_TAMPERED');

        const [response, expected] = [await send(good, handler), respond()];
        expect(response.status).to.equal(expected.status);
        expect([...response.headers]).to.deep.equal([...expected.headers]);
        expect(await response.text()).to.equal(await expected.text());
      }
    });
  }

  it('cancels the answer of a handler that hid the error', async () => {
    for (const status of [200, 400]) {
      const reasons = [];
      const answer = new ReadableStream({ cancel: (reason) => void reasons.push(reason.code) });
      const handler = async ({ body }) => {
        await buffer(body).catch(() => {});
        return new Response(answer, { status });
      };
      expect((await send(damaged, handler)).status).to.equal(422);
      expect(reasons).to.eql(['ERR_SEALPACK_BODY_TAMPERED']);
    }
  });

  it('takes no bytes from a slow pipe that the handler did not wait for', async () => {
    const parts = [];
    const write = (part) => sleep(5).then(() => parts.push(part));
    let piped;
    await send(
      good,
      ({ body }) => ((piped = body.pipeTo(new WritableStream({ write }))), created()),
    );
    await piped;
    expectBytes(Buffer.concat(parts), content);
  });

  it('streams a long answer that is made from the body, and fails it if the body fails', async () => {
    for (const pass of [(body) => body, (body) => body.pipeThrough(new TransformStream())]) {
      const headers = { 'content-length': content.length };
      const echo = ({ body }) => new Response(pass(body), { headers });
      expectBytes(await buffer((await send(good, echo)).body), content);
      const failing = await send(damaged, echo);
      expect(failing.headers.has('content-length')).to.equal(false);
      await refuses(buffer(failing.body), 'BODY_TAMPERED');
      expect((await send(flip(good, MiB / 2), echo)).status).to.equal(422);
    }
  });

  /** Answers with `start` at once, and with the rest after `work`, whose error it hides. */
  const reporting =
    (start, work) =>
    ({ body }) => {
      async function* report() {
        const working = work(body).catch(() => {});
        yield Buffer.from(start);
        await working;
        yield Buffer.from('Done.');
      }
      return new Response(ReadableStream.from(report()));
    };
  const long = '.'.repeat(MiB);

  for (const [what, start, work] of [
    ['is short, and is made while the body is read', 'Started. ', buffer],
    ['is slow, and leaves the body unread', 'Started. ', () => sleep(20)],
    ['is long, and leaves the body unread', long, () => sleep(20)],
  ]) {
    it(`holds back the status of a streamed answer that ${what}`, async () => {
      const handler = reporting(start, work);
      expect(await (await send(good, handler)).text()).to.equal(`${start}Done.`);
      const refusal = await send(damaged, handler);
      expect(await refusal.json()).to.include({ status: 422, code: 'ERR_SEALPACK_BODY_TAMPERED' });
    });
  }

  it('fails a long answer that hides the error of the body', async () => {
    await refuses((await send(damaged, reporting(long, buffer))).text(), 'BODY_TAMPERED');
  });

  it('sends an answer that never ends once the package is whole, and cancels it if not', async () => {
    let reason;
    const handler = ({ body }) => {
      buffer(body).catch(() => {});
      return new Response(new ReadableStream({ cancel: (given) => (reason = given) }));
    };
    expect((await send(good, handler)).status).to.equal(200);
    expect((await send(damaged, handler)).status).to.equal(422);
    expect(reason.code).to.equal('ERR_SEALPACK_BODY_TAMPERED');
  });

  it('verifies a body that an answer which never ends leaves unread', async () => {
    const handler = () => new Response(new ReadableStream());
    const bounds = { stallTimeout: 1000 };
    const responses = await Promise.all(
      [good, damaged].map((bytes) => send(bytes, handler, bounds)),
    );
    expect(responses.map(({ status }) => status)).to.eql([200, 422]);
  });

  it('waits beyond stallTimeout for a steady upload, whoever reads it', async () => {
    async function* relocking(body) {
      for (let done; !done; await sleep(20)) {
        const reader = body.getReader();
        ({ done } = await reader.read());
        reader.releaseLock();
      }
      yield Buffer.from('Read.');
    }
    const gate = gateWith({ stallTimeout: 1000 });
    const answers = [(body) => ReadableStream.from(relocking(body)), () => 'Read.'].map(
      async (answer) => {
        const { request } = requestOf(cut(good, 65536), 75);
        return (await gate.fetch(request, ({ body }) => new Response(answer(body)))).text();
      },
    );
    expect(await Promise.all(answers)).to.eql(['Read.', 'Read.']);
  });

  it('tells onError of a body that is held half read behind an answer that never ends', async () => {
    const reasons = [];
    const answer = new ReadableStream({ cancel: (reason) => void reasons.push(reason) });
    const handler = async ({ body }) => (await readsOnce(body), new Response(answer));
    expect((await send(good, handler, { stallTimeout: 1000 })).status).to.equal(500);
    expect(errors[0].message).to.match(/half read/);
    expect(reasons).to.eql(errors);
  });

  it('tells onError of an answer that fails while it is held back', async () => {
    const error = new Error('The report failed.');
    const handler = () => new Response(new ReadableStream({ pull: () => Promise.reject(error) }));
    expect((await send(good, handler)).status).to.equal(500);
    expect(errors).to.deep.equal([error]);
  });

  it('lets go of the upload when a streamed answer is cancelled', async () => {
    const { request, seen } = requestOf(cut(good, 65536));
    const gate = gateWith({ lingerBytes: 0, lingerTimeout: 10 });
    await (await gate.fetch(request, ({ body }) => new Response(body))).body.cancel();
    await until(() => seen.isCancelled);
  });

  it("sends a handler's own refusal as it is, and reads little of the rest", async () => {
    const { request, seen } = requestOf(cut(good, 65536));
    const conflict = new Response('Taken.', { status: 409 });
    const gate = gateWith({ lingerBytes: 65536, lingerTimeout: 50 });
    expect(await gate.fetch(request, () => conflict)).to.equal(conflict);
    await until(() => seen.isCancelled);
    expect(seen.bytes).to.be.below(MiB / 2);
  });

  it('gives up a drain at drainTimeout', async () => {
    const { request, seen } = requestOf(cut(flip(good, 10_000), 1024), 5);
    const gate = gateWith({ drainTimeout: 50, lingerTimeout: 50 });
    const handler = () => Promise.reject(new Error('The disk is full.'));
    expect((await (await gate.fetch(request, handler)).json()).status).to.equal(500);
    expect(seen.isCancelled).to.equal(true);
    expect(seen.bytes).to.be.below(MiB);
  });

  it('tells onError of a handler that gives no Response, or keeps the body half read', async () => {
    expect((await send(good, () => {})).status).to.equal(500);
    const handler = async ({ body }) => (await readsOnce(body), created());
    expect((await send(good, handler, { stallTimeout: 1000 })).status).to.equal(500);
    expect(errors[0].message).to.match(/must return a Response/);
    expect(errors[1].message).to.match(/half read/);
  });

  it("takes a form's file as the source", async () => {
    for (const [bytes, status] of [
      [good, 201],
      [MP4, 415],
    ]) {
      const body = new FormData();
      body.append('file', new Blob([bytes]));
      const request = new Request('http://127.0.0.1/', { method: 'POST', body });
      const source = request.formData().then((form) => form.get('file'));
      expect((await gateWith().fetch(request, created, { source })).status).to.equal(status);
    }
  });
});
