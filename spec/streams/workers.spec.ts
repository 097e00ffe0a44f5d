import { once } from 'node:events';
import { createServer } from 'node:http';
import { availableParallelism } from 'node:os';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { decrypt, DecryptStream, encrypt, EncryptStream, HeaderParserStream } from 'sealpack';
import { createGate } from 'sealpack/http';
import { script } from '../support/cli.ts';
import {
  CHUNK,
  cut,
  expectBytes,
  expectCode,
  flip,
  listen,
  MiB,
  plaintext,
  run,
  seal,
  SEALED_CHUNK,
  SEALED_SEGMENT,
  SEGMENT,
  sha256,
  until,
} from '../support/helpers.ts';
import { key, seeded, signWith, to } from '../support/keys.ts';
import { needs } from '../support/needs.ts';
import { useWorkers } from '../support/workers.ts';

const bytes = plaintext(6 * MiB + 7);
const opening = { key, signedBy: 'anyone' };
const KINDS = [
  ['unsigned', {}, CHUNK, SEALED_CHUNK],
  ['signed', { signWith }, SEGMENT, SEALED_SEGMENT],
];

describe('streams and worker threads', () => {
  const { seen, startPool } = useWorkers();

  before(function () {
    needs(this, 'a second core', availableParallelism() > 1);
  });

  it('start no thread for small packages, however many there are', async () => {
    let started = 0;
    const count = () => started++;
    process.on('worker', count);
    for (let round = 0; round < 6; round++) await seal(bytes, { size: bytes.length });
    process.off('worker', count);
    expect(started).to.equal(0);
  });

  it('start no thread in Deno, where it would slow them', async () => {
    const large = Buffer.alloc(32 * MiB);
    globalThis.Deno = {};
    await seal(large, { size: large.length }).finally(() => delete globalThis.Deno);
    expect(seen.workers).to.eql([]);
  });

  it("never give a stream another's bytes, while others fail or are destroyed", async () => {
    await startPool();
    const stop = new Error('Enough.');
    async function roundTrip(index) {
      const own = Buffer.alloc(2 * MiB + 70_001 * index, seeded(`stream ${index}`, 1009));
      const last = new DecryptStream(opening);
      const pieces = [];
      last.on('data', (piece) => pieces.push(piece) === 2 && index % 4 === 3 && last.destroy(stop));
      const error = await pipeline(
        Readable.from(cut(own, [65536, 700_001, 16_000][index % 3])),
        new EncryptStream({ to, ...(index % 2 === 0 && { signWith }) }),
        new HeaderParserStream(),
        last,
      ).catch((error) => error);
      return { own, pieces, error, isDestroyed: index % 4 === 3 };
    }
    // Compared only at the end, so memory that was used again meanwhile would show.
    const results = await Promise.all(Array.from({ length: 16 }, (_, index) => roundTrip(index)));
    for (const { own, pieces, error, isDestroyed } of results) {
      const data = Buffer.concat(pieces);
      expect(error).to.equal(isDestroyed ? stop : undefined);
      expectBytes(data, isDestroyed ? own.subarray(0, data.length) : own);
      for (const piece of pieces) {
        expect(piece.buffer)
          .to.be.instanceOf(ArrayBuffer)
          .with.property('byteLength', piece.length);
      }
    }
    expect(seen.answers).to.be.above(0);
  });

  for (const [kind, sealing, plainUnit, sealedUnit] of KINDS) {
    it(`report the first fault, after all that precedes it and no more, ${kind}`, async () => {
      const { sealed, bodyAt } = await seal(bytes, { ...sealing, size: bytes.length });
      await startPool();
      const units = (at) => Math.floor((at - bodyAt) / sealedUnit);
      const longer = Buffer.concat([sealed, plaintext(MiB)]);
      for (const [input, code, at] of [
        [flip(flip(sealed, 4 * MiB), 3.25 * MiB), 'BODY_TAMPERED', 3.25 * MiB],
        [flip(longer, 5.5 * MiB), 'BODY_TAMPERED', 5.5 * MiB],
        [flip(sealed, 4 * MiB).subarray(0, 5 * MiB), 'BODY_TAMPERED', 4 * MiB],
        [sealed.subarray(0, 5 * MiB), 'TRUNCATED', 5 * MiB],
        [longer, 'SIZE_MISMATCH', sealed.length],
      ]) {
        const { data, error, ended, progress } = await run(
          new DecryptStream(opening),
          input,
          65536,
        );
        expectCode(error, code);
        if (code === 'BODY_TAMPERED')
          expect(error.offset).to.equal(bodyAt + units(at) * sealedUnit);
        expectBytes(data, bytes.subarray(0, units(at) * plainUnit));
        expect(ended).to.equal(false);
        expect(progress).to.eql(progress.toSorted((a, b) => a.bytes - b.bytes));
        expect(progress.at(-1).bytes).to.equal(data.length);
      }
      expect(seen.answers).to.be.above(0);
    });

    it(`finish when a worker dies with runs in hand, ${kind}`, async () => {
      await startPool();
      let jobs = 0;
      seen.beforeJob = (worker) => ++jobs === 3 && worker.terminate();
      const { sealed } = await seal(bytes, sealing);
      expect(jobs).to.be.at.least(3);
      expectBytes((await decrypt(sealed, opening)).data, bytes);
    });
  }

  it('finish when no job can be sent, or every worker dies as it starts', async () => {
    await startPool();
    let refused = 0;
    seen.beforeJob = () => {
      refused++;
      throw new DOMException('It cannot be cloned.', 'DataCloneError');
    };
    expectBytes((await decrypt((await seal(bytes)).sealed, opening)).data, bytes);
    expect(refused).to.be.above(0);

    await Promise.all(seen.workers.splice(0).map((worker) => worker.terminate()));
    const kill = (worker) => worker.terminate();
    process.on('worker', kill);
    const large = Buffer.alloc(32 * MiB, bytes);
    const { sealed } = await seal(large, { size: large.length }).finally(() =>
      process.off('worker', kill),
    );
    // It does not try again for each run.
    expect(seen.workers.length).to.be.within(1, 3);
    expectBytes((await decrypt(sealed, opening)).data, large);
  });

  it('pass on all whole chunks, and find damage, while the writer is silent', async () => {
    const { sealed, bodyAt } = await seal(bytes);
    await startPool();
    let released = 0;
    const stream = new DecryptStream(opening).on('data', (piece) => (released += piece.length));
    let sent = 0;
    for (const chunks of [100, 101, 102, 150]) {
      const end = bodyAt + chunks * SEALED_CHUNK + 3;
      for (const part of cut(sealed.subarray(sent, end), CHUNK)) stream.write(part);
      sent = end;
      await until(() => released === chunks * CHUNK);
    }
    stream.write(flip(sealed, sent + 9 * SEALED_CHUNK).subarray(sent, sent + MiB));
    expectCode((await once(stream, 'error'))[0], 'BODY_TAMPERED');
    expect([released, seen.answers > 0]).to.eql([159 * CHUNK, true]);
  });

  it('change nothing for writes that are too small to send', async () => {
    const { sealed, bodyAt } = await seal(bytes);
    await startPool();
    const stream = new DecryptStream(opening).resume().on('error', () => {});
    const write = (part) => new Promise((resolve) => stream.write(part, resolve));
    await write(sealed.subarray(0, bodyAt + 16_000));
    const damaged = flip(sealed, bodyAt + 20_000).subarray(bodyAt + 16_000, bodyAt + 46_000);
    expectCode(await write(damaged), 'BODY_TAMPERED');
  });

  it('give back their memory if they are destroyed between two writes', async () => {
    const { stdout, stderr } = await script(`
      import { setTimeout as sleep } from 'node:timers/promises';
      let blocks = 0;
      globalThis.SharedArrayBuffer = new Proxy(SharedArrayBuffer, {
        construct: (Real, [length]) => (blocks++, new Real(length)),
      });
      const { EncryptStream } = await import('sealpack');
      const kept = [];
      while (kept.length < 20) {
        const stream = new EncryptStream(${JSON.stringify({ to, signWith })}).resume();
        kept.push(stream);
        await new Promise((written) => stream.write('x', written));
        setImmediate(() => stream.destroy());
        stream.write(Buffer.alloc(128 * 1024));
        await sleep(2);
      }
      console.log(blocks);`).done;
    expect(stderr).to.equal('');
    // The collector may take a block that lies spare.
    expect(Number(stdout)).to.be.within(1, 10);
  });

  it('let a writer reuse its buffer while a worker has its bytes', async () => {
    await startPool();
    const stream = new EncryptStream({ to });
    const sealed = buffer(stream);
    const reused = Buffer.alloc(MiB);
    for (const part of cut(bytes, MiB)) {
      await new Promise((written) => stream.write(reused.subarray(0, part.copy(reused)), written));
      reused.fill(0xee);
    }
    stream.end();
    await sealed;
    expect(seen.answers).to.be.above(0);
    expectBytes((await decrypt(await sealed, opening)).data, bytes);
  });

  it('share one budget among streams that nobody reads, and serve another meanwhile', async () => {
    await startPool();
    let taken = 0;
    // Signed, so that each run is a segment, whenever the crowd forms.
    const stalled = Array.from({ length: 40 }, () => new EncryptStream({ to, signWith }));
    for (const stream of stalled) {
      for (const part of cut(bytes, SEGMENT)) stream.write(part, (error) => error ?? taken++);
    }
    await until(() => stalled.every((stream) => stream.readableLength > SEGMENT));
    seen.answers = 0;
    const { sealed } = await seal(bytes);
    await nextTurn();
    expect(seen.answers).to.be.above(0);
    // With no budget, each would take six runs or more.
    expect(taken).to.be.within(40, 4 * 40);
    for (const stream of stalled) stream.destroy();
    expectBytes((await decrypt(sealed, opening)).data, bytes);
  });

  it('hold less each in a crowd, with the same bytes and errors, and recover after it', async () => {
    const { sealed, bodyAt } = await seal(bytes);
    await startPool();
    async function opened(input) {
      const pieces = [];
      const stream = new DecryptStream(opening).on('data', ({ length }) => pieces.push(length));
      return { ...(await run(stream, input, 700_001)), longest: Math.max(...pieces) };
    }
    const crowd = Array.from({ length: 40 }, () => new EncryptStream({ to }));
    for (const stream of crowd) stream.write(bytes);
    await until(() => crowd.every((stream) => stream.readableLength > CHUNK));
    seen.answers = 0;

    const whole = await opened(sealed);
    expectBytes(whole.data, bytes);
    expect([whole.longest, seen.answers > 0]).to.eql([SEGMENT / 4, true]);
    const damagedAt = bodyAt + 99 * SEALED_CHUNK;
    const { data, error } = await opened(flip(sealed, damagedAt + 5));
    expect(expectCode(error, 'BODY_TAMPERED').offset).to.equal(damagedAt);
    expectBytes(data, bytes.subarray(0, 99 * CHUNK));
    expectBytes((await opened((await seal(bytes, { signWith })).sealed)).data, bytes);

    for (const stream of crowd) stream.destroy();
    await until(async () => (await opened(sealed)).longest === SEGMENT);
  });

  it('leave the whole budget to others while their writers are silent', async () => {
    await startPool();
    let released = 0;
    const silent = Array.from({ length: 40 }, () => new EncryptStream({ to, signWith }));
    for (const stream of silent) {
      stream.on('progress', () => released++).resume();
      stream.write(bytes.subarray(0, SEGMENT));
    }
    await until(() => released === silent.length);
    let [jobs, most] = [0, 0];
    seen.answers = 0;
    seen.beforeJob = () => (most = Math.max(most, ++jobs - seen.answers));
    await encrypt(bytes, { to });
    for (const stream of silent) stream.destroy();
    expect(most).to.be.at.least(4);
  });

  it("take a gate's cipher too", async () => {
    const { sealed } = await seal(bytes);
    const gate = createGate({ ...opening, limits: { maxSize: bytes.length } });
    const server = createServer((request, response) =>
      gate.receive(request, response, async ({ body }) => response.end(sha256(await buffer(body)))),
    );
    const url = `http://127.0.0.1:${await listen(server)}/`;
    try {
      await startPool();
      // On a busy machine, one upload may trickle in runs that are too short to send.
      await until(async () => {
        const answer = await fetch(url, { method: 'POST', body: sealed });
        expect(await answer.text()).to.equal(sha256(bytes));
        return seen.answers > 0;
      });
    } finally {
      server.close().closeAllConnections();
    }
  });

  it('finish with no shared memory, and a preloaded module that posts and catches', async () => {
    const preload = `
      import { parentPort } from 'node:worker_threads';
      for (const message of [{ 'watch:import': [] }, null]) parentPort.postMessage(message);
      process.on('unhandledRejection', () => {}).on('uncaughtException', () => {});`;
    const option = `--import=data:text/javascript,${encodeURIComponent(preload)}`;
    const { status, stdout, stderr } = await script(`
      import { once } from 'node:events';
      import { Worker } from 'node:worker_threads';
      delete globalThis.SharedArrayBuffer;
      const { decrypt, encrypt, EncryptStream } = await import('sealpack');
      const [to, key] = ${JSON.stringify([to, key])};
      process.env.NODE_OPTIONS = ${JSON.stringify(option)};
      const alive = setInterval(() => {}, 1000);
      new EncryptStream({ to, size: 2 ** 25 }).write(Buffer.alloc(2 ** 19));
      const [worker] = await once(process, 'worker');
      let [others, jobs] = [0, 0];
      await new Promise((go) => worker.on('message', (m) => (m === 'ready' ? go() : jobs || others++)));
      clearInterval(alive);
      const { postMessage } = Worker.prototype;
      Worker.prototype.postMessage = function (request, ...rest) {
        postMessage.call(this, ++jobs === 6 ? {} : request, ...rest);
      };
      const bytes = Buffer.alloc(2 ** 23, 'sealpack!');
      const { data } = await decrypt(await encrypt(bytes, { to }), { key });
      console.log(others, jobs >= 6, data.equals(bytes));`).done;
    expect([status, stderr, stdout.toString()]).to.eql([0, '', '2 true true\n']);
  });

  it('keep a process alive while a worker has a job, and no longer', async () => {
    const { status, stdout, stderr } = await script(`
      import { once } from 'node:events';
      import { EncryptStream } from 'sealpack';
      const stream = new EncryptStream({ to: ${JSON.stringify(to)}, size: 2 ** 25 });
      let [pieces, answers] = [0, 0];
      stream.on('data', () => pieces++).write(Buffer.alloc(2 ** 19));
      const alive = setInterval(() => {}, 1000);
      const [worker] = await once(process, 'worker');
      await once(worker, 'message');
      const { emit } = worker;
      worker.emit = (name, ...values) => {
        if (name === 'message') answers++;
        return emit.call(worker, name, ...values);
      };
      clearInterval(alive);
      stream.write(Buffer.alloc(2 ** 20));
      process.on('beforeExit', () => console.log(pieces, answers, worker.threadId > 0));`).done;
    expect([status, stderr, stdout.toString()]).to.eql([0, '', '4 2 true\n']);
  });
});
