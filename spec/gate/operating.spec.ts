// What an operator has of a gate: `context`, `signal` and `onOutcome`.
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { expect } from 'chai';
import { encrypt, readHeader, SealpackError } from 'sealpack';
import { createGate as createFetchGate } from 'sealpack/fetch';
import { z } from 'zod';
import { GATES, useServer } from '../support/every-gate.ts';
import { useGate } from '../support/gate.ts';
import { CHUNK, expectCode, flip, MiB, MP4, never, plaintext, until } from '../support/helpers.ts';
import { key, signedBy, signWith, stranger, to } from '../support/keys.ts';

const content = plaintext(3 * CHUNK);
const privateMetadata = { licence: 'the secret' };
const writing = { to, signWith, metadata: { v: 2 }, privateMetadata };
const good = await encrypt(content, writing);
const { id, headerLength } = await readHeader(good);
const header = good.subarray(0, headerLength);
const kms = { type: 'kms', keyId: 'one' };
const forKms = await encrypt(content, { ...writing, to: { ...kms, wrap: (fileKey) => fileKey } });
const preflight = (length) => ({ 'sealpack-preflight': String(length) });

/** Each place where a gate waits for the application, as options that wait in `wait(call)`. */
const CALLBACKS = {
  validate: (wait) => ({ validate: (_, call) => wait(call) }),
  'a key function': (wait) => ({ key: (_, call) => wait(call) }),
  'a signedBy function': (wait) => ({ signedBy: (_, call) => wait(call) }),
  "a KMS's unwrap": (wait) => ({ key: { ...kms, unwrap: (_, call) => wait(call) } }),
};
const packageFor = (callback) => (callback.includes('KMS') ? forKms : good);

/** Options that keep a gate's outcomes. `all` waits for `count`, and gives each in a few words. */
function recorder() {
  const outcomes = [];
  const words = ({ accepted, status, code, header }) =>
    [
      accepted ? 'accepted' : 'refused',
      status,
      code?.replace('ERR_SEALPACK_', ''),
      header && 'header',
    ]
      .filter(Boolean)
      .join(' ');
  return {
    outcomes,
    onOutcome: (outcome) => void outcomes.push(outcome),
    all: (count) => until(() => outcomes.length >= count).then(() => outcomes.map(words)),
  };
}

for (const name of ['sealpack/http', 'sealpack/http on HTTP/2', 'sealpack/fetch']) {
  describe(`operating the gate of ${name}`, () => {
    const serve = useServer(GATES[name]);

    it("decides each request by its own context's keys, makers and versions", async () => {
      const home = { key, signedBy, newest: 2 };
      const shops = [
        home,
        { ...home, key: stranger.rsa.privateKey },
        { ...home, signedBy: stranger.ed25519.publicKey },
        { ...home, newest: 1 },
        home,
      ];
      const { onOutcome, outcomes, all } = recorder();
      const [waiting, handled] = [[...shops], []];
      const server = await serve(
        {
          key: (_, { context }) => context.key,
          signedBy: (_, { context }) => context.signedBy,
          validate: ({ metadata }, { context }) => metadata.v <= context.newest,
          onOutcome,
        },
        {
          prepare: () => ({ context: waiting.shift() }),
          handler: ({ body, context }) => buffer(body).then(() => handled.push(context)),
        },
      );
      while (waiting.length > 0) await server.post(good);
      expect(await all(5)).to.deep.equal([
        'accepted 201 header',
        'refused 422 NO_MATCHING_KEY',
        'refused 403 UNTRUSTED_SIGNER',
        'refused 422 REJECTED',
        'accepted 201 header',
      ]);
      expect(outcomes.map(({ context }) => context)).to.have.ordered.members(shops);
      expect(handled).to.have.ordered.members([home, home]);
    });

    it("gives the handler the schema's output, and the client the fields that fail", async () => {
      const metadataSchema = z.object({
        v: z.number().min(2),
        tags: z.array(z.string()).default([]),
      });
      const server = await serve({ metadataSchema });
      expect((await server.post(good)).json).to.deep.equal({ v: 2, tags: [] });
      const { json } = await server.post(
        await encrypt(content, { ...writing, metadata: { v: 1 } }),
      );
      expect(json).to.include({ status: 422, code: 'ERR_SEALPACK_REJECTED' });
      expect(json.message).to.match(/\bv\b/);
    });

    for (const [callback, optionsWith] of Object.entries(CALLBACKS)) {
      it(`aborts ${callback} when the client leaves, and does not wait for it`, async () => {
        const { onOutcome, all } = recorder();
        let signal;
        const wait = (call) => (({ signal } = call), never());
        const server = await serve({ ...optionsWith(wait), headerTimeout: 60_000, onOutcome });
        const { sending, cancel } = server.begin();
        // Also once the whole request is there, as a preflight's is.
        sending[callback === 'validate' ? 'end' : 'write'](packageFor(callback));
        await until(() => signal);
        expect(signal.aborted).to.equal(false);
        cancel();
        expect(await all(1)).to.deep.equal(['refused 422 TRUNCATED']);
        expectCode(signal.reason, 'TRUNCATED');
        expect(server.errors).to.deep.equal([]);
      });

      it(`aborts ${callback} at headerTimeout, and answers 408`, async () => {
        const wait = ({ signal }) => sleep(60_000, undefined, { signal });
        const source = packageFor(callback);
        const prepare = () => ({ source });
        const server = await serve({ ...optionsWith(wait), headerTimeout: 30 }, { prepare });
        const { json } = await server.post('');
        expect(json).to.include({ status: 408, code: 'ERR_SEALPACK_TIMEOUT' });
        expect(json.message).to.match(/be checked/);
        expect(server.errors).to.deep.equal([]);
      });
    }

    it('gives each callback its own time, so that a slow one does not stop a KMS', async () => {
      const unwrap = (wrapped, { signal }) => (signal.throwIfAborted(), wrapped);
      const key = (_, { signal }) => until(() => signal.aborted).then(() => ({ ...kms, unwrap }));
      const prepare = () => ({ source: forKms });
      const server = await serve({ key, headerTimeout: 30 }, { prepare });
      expect((await server.post('')).status).to.equal(201);
    });

    it('tells onError of a callback that fails for another reason after the deadline', async () => {
      const error = new Error('The database is down.');
      const validate = (_, { signal }) =>
        until(() => signal.aborted).then(() => Promise.reject(error));
      const server = await serve(
        { validate, headerTimeout: 30 },
        { prepare: () => ({ source: good }) },
      );
      expect((await server.post('')).status).to.equal(500);
      expect(server.errors).to.deep.equal([error]);
    });

    it('aborts the signal when the body stalls, and not for an upload that succeeds', async () => {
      const signals = [];
      const validate = (_, { signal }) => void signals.push(signal);
      expect((await (await serve({ validate })).post(good)).status).to.equal(201);
      const { sending, answer } = (await serve({ validate, stallTimeout: 30 })).begin();
      sending.write(good.subarray(0, -1));
      expect((await answer()).status).to.equal(408);
      expect(signals.map(({ reason }) => reason?.code)).to.eql([undefined, 'ERR_SEALPACK_TIMEOUT']);
    });

    it('reports each package once, with its header only if that has passed', async () => {
      const { onOutcome, outcomes, all } = recorder();
      const server = await serve({ onOutcome });
      await server.post(header, preflight(good.length));
      await server.post(good);
      await server.post(MP4);
      await server.post(header, preflight(good.length + 1));
      await server.post(flip(good, -1));
      expect(await all(4)).to.deep.equal([
        'accepted 201 header',
        'refused 415 NOT_A_PACKAGE',
        'refused 422 SIZE_MISMATCH',
        'refused 422 BODY_TAMPERED header',
      ]);
      const lengths = [good.length, MP4.length, headerLength, good.length];
      expect(outcomes.map(({ bytes }) => bytes)).to.deep.equal(lengths);
      expect(outcomes[0]).to.have.keys('accepted', 'status', 'code', 'header', 'bytes', 'context');
      expect(outcomes[0].header).to.be.frozen.and.to.include({ id });
    });

    it("reports a handler's refusal, and its failure", async () => {
      const { onOutcome, all } = recorder();
      const errors = [new SealpackError('ERR_SEALPACK_BAD_ARCHIVE', 'No.'), new Error('Full.')];
      const server = await serve({ onOutcome }, { handler: () => Promise.reject(errors.shift()) });
      while (errors.length > 0) await server.post(good);
      expect(await all(2)).to.deep.equal(['refused 422 BAD_ARCHIVE header', 'refused 500 header']);
    });

    it('keeps private metadata out of a logged outcome, and gives it to one who asks', async () => {
      const { onOutcome, outcomes, all } = recorder();
      await (await serve({ onOutcome })).post(good);
      await all(1);
      const logged = JSON.stringify(outcomes) + inspect(outcomes, { depth: Infinity });
      expect(logged).to.include(id).and.not.to.include('secret');
      expect(outcomes[0].header.privateMetadata).to.deep.equal(privateMetadata);
    });

    it('changes no answer for an onOutcome that throws, rejects, hangs or meddles', async () => {
      const error = new SealpackError('ERR_SEALPACK_REJECTED', 'The log is full.');
      const throwing = () => {
        throw error;
      };
      for (const [onOutcome, errors] of [
        [throwing, [error, error]],
        [async () => throwing(), [error, error]],
        [never, []],
        [(outcome) => (outcome.status = 200), []],
      ]) {
        const server = await serve({ onOutcome });
        expect((await server.post(good)).status).to.equal(201);
        expect((await server.post(MP4)).status).to.equal(415);
        expect(server.errors).to.deep.equal(errors);
      }
    });
  });
}

describe('the outcome of a handler of sealpack/http', () => {
  const serve = useGate();
  async function handling(handler) {
    const { onOutcome, all } = recorder();
    const server = await serve({ onOutcome }, (gate, request, response) =>
      gate.receive(request, response, ({ body }) => handler(body, response)),
    );
    return Object.assign(server, { all });
  }
  const hiding = (status) => (body, response) =>
    buffer(body).catch(() => response.writeHead(status).end());

  for (const [what, handler, bytes, outcome] of [
    ['refuses by itself', (_, response) => response.writeHead(409).end(), good, 'refused 409'],
    [
      'answers after it has returned',
      (body, response) =>
        body.resume().on('end', () => setTimeout(() => response.writeHead(202).end(), 20)),
      good,
      'accepted 202',
    ],
    [
      'gives a failed body its own status',
      hiding(400),
      flip(good, -1),
      'refused 400 BODY_TAMPERED',
    ],
    ['calls a failed body a success', hiding(201), flip(good, -1), 'refused 422 BODY_TAMPERED'],
  ]) {
    it(`is right for one that ${what}`, async () => {
      const server = await handling(handler);
      await server.post(bytes);
      expect(await server.all(1)).to.deep.equal([`${outcome} header`]);
    });
  }

  it('is a refusal where the client leaves while nobody reads', async () => {
    const server = await handling((body) => {
      body.on('error', () => {}).pipe(new Writable({ write() {} }));
      client.socket.destroy();
    });
    const client = await server.raw(good.length, good.subarray(0, -1));
    expect(await server.all(1)).to.deep.equal(['refused 422 TRUNCATED header']);
  });
});

describe('the outcome of a handler of sealpack/fetch', () => {
  let large;
  before(async () => (large = await encrypt(plaintext(3 * MiB), writing)));
  async function send(bytes, handler) {
    const { onOutcome, outcomes, all } = recorder();
    const gate = createFetchGate({ key, signedBy, limits: { maxSize: 4 * MiB }, onOutcome });
    const request = new Request('http://127.0.0.1/', { method: 'POST', body: bytes });
    return { response: await gate.fetch(request, handler), outcomes, all };
  }

  it('is its own refusal', async () => {
    const { all } = await send(good, () => new Response('Taken.', { status: 409 }));
    expect(await all(1)).to.deep.equal(['refused 409 header']);
  });

  it('waits for the end of a package whose answer has begun', async () => {
    for (const [bytes, take, outcome] of [
      [large, buffer, 'accepted 200 header'],
      [flip(large, -1), (body) => buffer(body).catch(() => {}), 'refused 422 BODY_TAMPERED header'],
      [large, (body) => body.cancel(), 'refused 422 TRUNCATED header'],
    ]) {
      const { response, outcomes, all } = await send(bytes, ({ body }) => new Response(body));
      expect([response.status, outcomes]).to.deep.equal([200, []]);
      await take(response.body);
      expect(await all(1)).to.deep.equal([outcome]);
    }
  });

  it('does not wait for the end of an answer, once the package is whole', async () => {
    const { all } = await send(
      good,
      ({ body }) => (buffer(body), new Response(new ReadableStream())),
    );
    expect(await all(1)).to.deep.equal(['accepted 200 header']);
  });
});

describe('a SealpackError of another copy of sealpack', () => {
  const serve = useGate();
  const statusFor = async (error) =>
    (await (await serve({ validate: () => Promise.reject(error) })).post(good)).status;

  it('gets its own status', async () => {
    const { SealpackError: Other } = await import('../../dist/errors.js');
    expect(Other).not.to.equal(SealpackError);
    expect(await statusFor(new Other('ERR_SEALPACK_UNTRUSTED_SIGNER', 'Not you.'))).to.equal(403);
  });

  it('is told from a look-alike, and from a subclass', async () => {
    const fields = { name: 'SealpackError', code: 'ERR_SEALPACK_REJECTED', message: 'A secret.' };
    expect(await statusFor(fields)).to.equal(500);
    expect(await statusFor(Object.assign(new Error(), { code: fields.code }))).to.equal(500);
    class Quota extends SealpackError {}
    expect(new Quota(fields.code, '')).to.be.instanceOf(Quota).and.instanceOf(SealpackError);
    expect(new SealpackError(fields.code, '')).not.to.be.instanceOf(Quota);
  });
});
