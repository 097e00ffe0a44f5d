// A model of one upload on a bad day. A relay stands before two gates on one store, and each request
// meets the next mishap of a generated list. Whatever the list, the upload's promise must hold.
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createServer, request as forward } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { FileStore } from '@tus/file-store';
import { MemoryLocker } from '@tus/server';
import { expect } from 'chai';
import fc from 'fast-check';
import { flip, listen, never, plaintext, seal } from '../support/helpers.ts';
import { recipients, signWith } from '../support/keys.ts';
import { stockUpload } from '../support/tus.ts';

const { publicKey: to, privateKey: key } = recipients.x25519;
const content = plaintext(60_000);
const PACKAGES = [await seal(content, { to }), await seal(content, { to, signWith })];
const LONG_ANSWER = 'Installed. '.repeat(20_000);
const retryDelays = Array(40).fill(2);

/** What the gate decides, and what its client must then report. */
const VERDICTS = {
  accepts: { answer: () => new Response('Installed.', { status: 201 }), told: '201 Installed.' },
  acceptsAtLength: { answer: () => new Response(LONG_ANSWER), told: `200 ${LONG_ANSWER}` },
  conflicts: { answer: () => new Response(null, { status: 409 }), told: '409' },
  rejects: {
    answer: ({ SealpackError }) => Promise.reject(new SealpackError('ERR_SEALPACK_REJECTED', 'No')),
    told: '422 ERR_SEALPACK_REJECTED',
  },
  findsDamage: { damageAt: 45_000, told: '422 ERR_SEALPACK_BODY_TAMPERED' },
  findsWrongHeader: { options: { flag: 'OTHER' }, told: '415 ERR_SEALPACK_WRONG_FLAG' },
};

const share = fc.constantFrom(0, 0.01, 0.4, 0.99);
const storeCall = fc.record({
  method: fc.constantFrom('create', 'getUpload', 'write', 'read', 'remove'),
  skip: fc.nat(1),
  isAfter: fc.boolean(),
});
const MISHAPS = {
  none: {},
  cutRequest: { share },
  stall: { share },
  loseAnswer: {},
  cutAnswer: { share },
  storeFails: { at: storeCall },
  crashInStore: { at: storeCall },
  crashInHandler: {},
  restart: {},
  handlerThrows: {},
  handlerIsBusy: {},
  handlerOutlastsRequest: { ms: fc.constantFrom(20, 20, 20, 700) },
};

/** Generates the days, with all mishaps and verdicts but those that are named. */
export function days(...without) {
  const [mishaps, verdicts] = [MISHAPS, VERDICTS].map((kinds) =>
    Object.keys(kinds).filter((name) => !without.includes(name)),
  );
  const mishap = fc.oneof(
    ...mishaps.map((kind) => fc.record({ kind: fc.constant(kind), ...MISHAPS[kind] })),
  );
  return fc.record({
    verdict: fc.constantFrom(...verdicts),
    isSigned: fc.boolean(),
    chunkSize: fc.constantFrom(25_000, 2 ** 20, 2 ** 20),
    // Mishaps can add up on one request, as a store that fails and an answer that is lost.
    steps: fc.array(
      fc.record({ instance: fc.nat(1), mishaps: fc.array(mishap, { maxLength: 2 }) }),
      { minLength: 3, maxLength: 8 },
    ),
  });
}

/** `upload()` of some release, as a client of the model. */
export const uploadOf =
  ({ upload }) =>
  (sealed, url, chunkSize) =>
    upload(new Blob([sealed]), url, { chunkSize, retryDelays }).then(
      async ({ response }) => `${response.status} ${await response.text()}`,
      ({ status, code }) => (code.endsWith('FAILED') ? `${status}` : `${status} ${code}`),
    );

/** tus-js-client. It learns of an acceptance from a HEAD too, which has no body. */
export const stockClient = (sealed, url, chunkSize) =>
  stockUpload(sealed, url, { chunkSize, retryDelays }).then(
    (last) =>
      last.getHeader('upload-length') ? 'accepted' : `${last.getStatus()} ${last.getBody()}`,
    ({ originalResponse: last }) =>
      `${last?.getStatus()} ${/ERR_\w+/.exec(last?.getBody())?.[0] ?? ''}`.trim(),
  );

/** In Node, tus-js-client waits for ever for the rest of an answer that is cut. */
export const STOCK_CANNOT = ['cutAnswer'];

/** A day that is seldom generated: the outcome is not stored, and the answer is lost too. */
const UNSAVED = {
  verdict: 'accepts',
  isSigned: false,
  chunkSize: 2 ** 20,
  steps: [
    [],
    [
      { kind: 'storeFails', at: { method: 'create', skip: 1, isAfter: false } },
      { kind: 'loseAnswer' },
    ],
  ].map((mishaps) => ({ instance: 0, mishaps })),
};

/** Asserts the promise for `runs` generated days. The arguments are those of `live`. */
export function holds(generated, client, releases, seed, runs) {
  const property = fc.asyncProperty(generated, (day) => live(day, client, releases));
  const examples = releases.some(({ isEarlier }) => isEarlier) ? [] : [[UNSAVED]];
  return fc.assert(property, {
    seed,
    examples,
    numRuns: runs,
    timeout: 25_000,
    endOnFailure: true,
  });
}

/**
 * Lives through a day, and asserts the promise.
 *
 * @param releases - For each of the two gates: `createGate` and `SealpackError`.
 */
async function live(day, client, releases) {
  const verdict = VERDICTS[day.verdict];
  // `upload()` would find the damage in so small a signed package by itself.
  const { sealed: sound, bodyAt } = PACKAGES[Number(day.isSigned && !verdict.damageAt)];
  const sealed = verdict.damageAt ? flip(sound, verdict.damageAt) : sound;
  const world = new World(day, verdict, releases, bodyAt);
  try {
    const told = await client(sealed, await world.start(), day.chunkSize);
    const isAccepted = verdict.told.startsWith('2');
    const expected = told === 'accepted' && isAccepted ? told : verdict.told;
    expect(told.slice(0, 60), 'what the client reports').to.equal(expected.slice(0, 60));
    expect(told.length, "the answer's length").to.equal(expected.length);
    world.check(sealed, isAccepted);
  } finally {
    await world.stop();
  }
}

class World {
  directory = mkdtempSync(join(tmpdir(), 'sealpack-model-'));
  /** Those that wait for their moment in the store or the handler. */
  armed = [];
  met = new Set();
  sentTo = new Set();
  handled = new Set();
  storedBytes = 0;
  decisions = 0;
  outcomes = 0;
  hasOutcome = false;
  broken = [];

  constructor(day, verdict, releases, bodyAt) {
    Object.assign(this, { verdict, releases, bodyAt, steps: [...day.steps] });
    this.hasStall = day.steps.some(({ mishaps }) => has(mishaps, 'stall'));
  }

  async start() {
    this.boot();
    this.gates = createServer((request, response) =>
      this.instances[request.headers.instance](request, response),
    );
    this.port = await listen(this.gates);
    this.relay = createServer((request, response) => this.pass(request, response).catch(() => {}));
    return `http://127.0.0.1:${await listen(this.relay)}/uploads`;
  }

  async stop() {
    this.life.isOver = true;
    for (const server of [this.relay, this.gates]) server.close().closeAllConnections();
    rmSync(this.directory, { recursive: true, maxRetries: 5 });
  }

  check(sealed, isAccepted) {
    const { met } = this;
    expect(this.broken).to.deep.equal([]);
    expect(this.sentTo.size, 'the uploads that got bytes').to.be.at.most(1);
    expect([...this.handled].filter((id) => !this.sentTo.has(id))).to.deep.equal([]);
    expect(this.storedBytes, 'the bytes that were stored').to.be.at.most(sealed.length);
    if (isAccepted) expect(this.decisions).to.be.at.least(1);

    // A decision that never reached the store is made again, under the same id.
    if (['storeFails', 'crashInStore', 'crashInHandler', 'restart'].some((k) => met.has(k))) return;
    expect(this.decisions, "the handler's decisions").to.be.at.most(1);
    if (this.releases[0] === this.releases[1] && !this.releases[0].isEarlier) {
      expect(this.outcomes, 'the calls of onOutcome').to.equal(1);
    }
    expect(readdirSync(this.directory)).not.to.include.members([[...this.sentTo][0] ?? 'none']);
  }

  /** Starts both gates. Those that ran before are dead: nothing that they ask for ever happens. */
  boot() {
    if (this.life) this.life.isOver = true;
    const life = (this.life = { isOver: false });
    this.gates?.closeAllConnections();
    // Gates of one release share a locker by their store.
    const isMixed = this.releases[0] !== this.releases[1];
    const [store, locker] = [this.store(life), isMixed ? new MemoryLocker() : undefined];
    this.instances = this.releases.map((release) => {
      let reports = 0;
      const gate = release.createGate({
        key,
        signedBy: 'anyone',
        limits: { maxSize: 1e6 },
        path: '/uploads',
        store: isMixed ? this.store(life) : store,
        locker,
        stallTimeout: this.hasStall ? 150 : 30_000,
        lingerTimeout: 200,
        onError: () => {},
        onOutcome: () => {
          if (!life.isOver) this.outcomes++;
          if (++reports > 1) this.broken.push('One gate ended the upload twice.');
        },
        ...this.verdict.options,
      });
      return (request, response) =>
        gate.receive(request, response, (upload) => this.handle(upload, release, life));
    });
  }

  /** Takes the first armed mishap of a kind whose moment has come. */
  meet(kind, isNow: (mishap) => boolean = () => true) {
    const at = this.armed.findIndex((mishap) => mishap.kind === kind && isNow(mishap));
    if (at >= 0) this.met.add(kind);
    return at >= 0 ? this.armed.splice(at, 1)[0] : undefined;
  }

  store(life) {
    const store = new FileStore({ directory: this.directory });
    store.deleteExpired = async () => 0;
    for (const method of ['create', 'getUpload', 'write', 'read', 'remove']) {
      const real = store[method].bind(store);
      const mayGoWrong = async (isAfter) => {
        const isNow = ({ at }) => at.method === method && at.isAfter === isAfter && !at.skip--;
        if (!life.isOver && this.meet('crashInStore', isNow)) this.boot();
        if (life.isOver) await never();
        if (this.meet('storeFails', isNow)) throw new Error('The store is down.');
      };
      store[method] = async (...args) => {
        await mayGoWrong(false);
        const isTooSoon = method === 'remove' && this.sentTo.has(args[0]) && !this.hasOutcome;
        if (isTooSoon && !this.releases.some(({ isEarlier }) => isEarlier)) {
          this.broken.push('The upload was removed before its outcome was stored.');
        }
        if (method === 'write') args[0] = Readable.from(this.counted(args[0], life));
        const result = await real(...args);
        if (method === 'create' && args[0].id.startsWith('outcome-')) this.hasOutcome = true;
        if (method !== 'read') await mayGoWrong(true);
        return result;
      };
    }
    return store;
  }

  async *counted(source, life) {
    for await (const bytes of source) {
      if (life.isOver) return;
      this.storedBytes += bytes.length;
      yield bytes;
    }
  }

  async handle({ id, body }, release, life) {
    if (life.isOver) return never();
    if (this.hasOutcome) this.broken.push('The handler ran after the outcome was stored.');
    this.handled.add(id);
    if (!content.equals(await buffer(body))) this.broken.push('The handler got other bytes.');

    const slow = this.meet('handlerOutlastsRequest');
    if (slow) await sleep(slow.ms, this.relay.closeAllConnections());
    if (!life.isOver && this.meet('crashInHandler')) this.boot();
    if (life.isOver) return never();
    if (this.meet('handlerThrows')) throw new Error('The database is down.');
    if (this.meet('handlerIsBusy')) return new Response('Busy.', { status: 503 });
    this.decisions++;
    return this.verdict.answer(release);
  }

  async pass(request, response) {
    const { method, url, headers } = request;
    // A preflight has one try, by design.
    const step = 'sealpack-preflight' in headers ? undefined : this.steps.shift();
    const { instance = 0, mishaps = [] } = step ?? {};
    const body = await buffer(request);
    if (method === 'PATCH') this.sentTo.add(url.split('/').at(-1));
    if (body.length > 1 && this.handled.size > 0) this.broken.push('The body was sent again.');
    this.armed.push(...mishaps.map((mishap) => structuredClone(mishap)));
    if (this.meet('restart')) this.boot();

    const hangUp = () => response.destroy();
    const onward = forward(`http://127.0.0.1:${this.port}${url}`, {
      method,
      headers: { ...headers, instance, connection: 'close' },
      agent: false,
    }).on('error', hangUp);
    response.on('close', () => onward.destroy());
    const [cut, stall] = [has(mishaps, 'cutRequest'), has(mishaps, 'stall')];
    const part = ({ share }, least) => body.subarray(0, Math.max(least, share * body.length));
    if (cut) onward.write(part(cut, 0).subarray(0, -1), () => sleep(2).then(hangUp));
    else if (stall && body.length > 2 * this.bodyAt) onward.write(part(stall, this.bodyAt + 1));
    else onward.end(body);

    const answer = await new Promise((resolve) => onward.on('response', resolve));
    const length = Number(answer.headers['content-length'] ?? 0);
    let bytes = Buffer.alloc(0);
    if (method !== 'HEAD' && length > 0) {
      for await (const piece of answer.on('error', hangUp)) {
        if ((bytes = Buffer.concat([bytes, piece])).length === length) break;
      }
    }
    const cutAnswer = has(mishaps, 'cutAnswer');
    if (has(mishaps, 'loseAnswer') || (cutAnswer && bytes.length === 0)) return hangUp();
    response.writeHead(answer.statusCode, answer.headers);
    if (!cutAnswer) return response.end(bytes);
    response.flushHeaders();
    response.write(bytes.subarray(0, cutAnswer.share * length), () => response.socket?.end());
  }
}

const has = (mishaps, kind) => mishaps.find((mishap) => mishap.kind === kind);
