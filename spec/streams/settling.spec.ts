import { getEventListeners, once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { DecryptStream, EncryptStream, HeaderParserStream } from 'sealpack';
import { expectBytes, expectCode, failure, MiB, plaintext, run, seal } from '../support/helpers.ts';
import { key, kms, signedBy, to } from '../support/keys.ts';

const bytes = plaintext(50000);
const { sealed, bodyAt } = await seal(bytes, { to: [to, kms] });

/** A callback that stays pending until the test settles it. */
function pending() {
  const hook = {};
  hook.reached = new Promise((reached) => {
    hook.callback = () =>
      new Promise((resolve, reject) => reached(Object.assign(hook, { resolve, reject })));
  });
  return hook;
}

// Mocha fails the run on any unhandled rejection or uncaught exception.
describe('a stream with work pending', () => {
  const WAITS = {
    'validate in the parser': (wait, signal) => new HeaderParserStream({ validate: wait, signal }),
    validate: (wait, signal) => new DecryptStream({ key, validate: wait, signal }),
    'a key resolver': (wait, signal) => new DecryptStream({ key: wait, signal }),
    unwrap: (wait, signal) => new DecryptStream({ key: { ...kms, unwrap: wait }, signal }),
    wrap: (wait, signal) => new EncryptStream({ to: { ...kms, wrap: wait }, signal }),
    sign: (wait, signal) =>
      new EncryptStream({ to, signWith: { publicKey: signedBy, sign: wait }, signal }),
  };
  const STOPS = {
    'destroy()': [(stream) => stream.destroy(), []],
    'destroy(error)': [(stream) => stream.destroy(new RangeError('stop')), ['RangeError']],
    'an abort': [(_, controller) => controller.abort(), ['AbortError']],
  };
  for (const [wait, make] of Object.entries(WAITS)) {
    for (const [how, [stop, errors]] of Object.entries(STOPS)) {
      it(`settles once on ${how} during ${wait}, whatever that does later`, async () => {
        for (const later of ['resolve', 'reject']) {
          const [hook, controller, events] = [pending(), new AbortController(), []];
          const stream = make(hook.callback, controller.signal);
          for (const name of ['header', 'data', 'end', 'close'])
            stream.on(name, () => events.push(name));
          stream.on('error', (error) => events.push(error.name));
          const writes = [sealed.subarray(0, bodyAt), sealed.subarray(bodyAt)].map(
            (part) => new Promise((done) => stream.write(part, done)),
          );
          stream.end();
          await hook.reached;
          stop(stream, controller);
          for (const result of await Promise.all(writes)) expect(result).to.be.instanceOf(Error);
          hook[later](later === 'reject' ? new Error('late') : undefined);
          await sleep(10);
          expect(events).to.deep.equal([...errors, 'close']);
          expect(getEventListeners(controller.signal, 'abort')).to.deep.equal([]);
        }
      });
    }
  }

  it('finishes when its input ends during validate', async () => {
    const validate = () => sleep(20);
    expectBytes((await run(new DecryptStream({ key, validate }), sealed)).data, bytes);
    expectCode(
      (await run(new DecryptStream({ key, validate }), sealed.subarray(0, bodyAt))).error,
      'TRUNCATED',
    );
  });

  it('fails on a signal that is already aborted, and keeps the reason', async () => {
    const stream = new EncryptStream({ to, signal: AbortSignal.abort('why') });
    expect((await once(stream, 'error'))[0]).to.include({
      name: 'AbortError',
      code: 'ABORT_ERR',
      cause: 'why',
    });
  });

  it('settles when it is destroyed while it waits for its reader', async () => {
    const stream = new EncryptStream({ to });
    const written = new Promise((done) => stream.write(plaintext(4 * MiB), done));
    await once(stream, 'progress');
    await sleep(10);
    stream.destroy();
    expect((await written).code).to.equal('ERR_STREAM_DESTROYED');
  });

  it('reports a bad key with no input at all', async () => {
    expectCode((await once(new DecryptStream({ key: to }), 'error'))[0], 'INVALID_KEY');
    expectCode((await once(new EncryptStream({ to: 'nonsense' }), 'error'))[0], 'INVALID_KEY');
  });
});

describe('the order on reading', () => {
  it('is validate, header, data', async () => {
    const order = [];
    const validate = async ({ authenticated }) =>
      order.push(await sleep(5, `validate ${authenticated}`));
    const stream = new DecryptStream({ key, validate });
    await run(
      stream.on('header', () => order.push('header')).once('data', () => order.push('data')),
      sealed,
    );
    expect(order).to.deep.equal(['validate true', 'header', 'data']);
  });

  const own = new Error('Not this one.');
  const raise = () => {
    throw own;
  };
  for (const Reader of [HeaderParserStream, DecryptStream]) {
    const REFUSALS = {
      'validate throws': () => new Reader({ key, validate: raise }),
      'a listener throws': () => new Reader({ key }).on('header', raise),
      'an async listener throws': () => new Reader({ key }).on('header', async () => raise()),
      'a listener destroys it': () =>
        new Reader({ key }).on('header', function () {
          this.destroy(own);
        }),
    };
    for (const [how, make] of Object.entries(REFUSALS)) {
      it(`lets ${Reader.name} release nothing when ${how}`, async () => {
        const { error, data } = await run(make(), sealed);
        expect(error).to.equal(own);
        expect(data.length).to.equal(0);
      });
    }
  }

  it('calls back a write that is corked when the stream is destroyed', async () => {
    const stream = new EncryptStream({ to });
    stream.cork();
    const written = new Promise((resolve) => stream.write(bytes, resolve));
    stream.destroy();
    expect((await written).code).to.equal('ERR_STREAM_DESTROYED');
  });

  it('takes a rejection with no reason as a failure', async () => {
    const stream = new DecryptStream({ key, validate: () => Promise.reject() });
    expect((await failure(pipeline(Readable.from([sealed]), stream, buffer))).message).to.match(
      /not an error/,
    );
  });
});
