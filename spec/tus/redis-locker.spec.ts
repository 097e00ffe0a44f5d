import { once } from 'node:events';
import { createClient } from '@redis/client';
import { expect } from 'chai';
import { Redis } from 'ioredis';
import { redisLocker } from 'sealpack/tus';
import { upload } from 'sealpack/web';
import { script } from '../support/cli.ts';
import { failure, plaintext, seal, until } from '../support/helpers.ts';
import { useRedis } from '../support/redis.ts';
import { offsetOf, useTus } from '../support/tus.ts';
import { needsUnix } from '../support/unix.js';

const ignore = () => {};
const CLIENTS = {
  'node-redis': {
    connect: (url) =>
      createClient({ url, socket: { reconnectStrategy: 20 } })
        .on('error', ignore)
        .connect(),
    close: (client) => client.destroy(),
  },
  ioredis: {
    connect: (url) => new Redis(url, { retryStrategy: () => 20 }).on('error', ignore),
    close: (client) => client.disconnect(),
  },
};
const { sealed } = await seal(plaintext(100_000));

describe('redisLocker', () => {
  it('says what is wrong with its arguments', () => {
    const client = createClient({ url: 'redis://127.0.0.1' });
    for (const wrong of [undefined, 'redis://127.0.0.1', Promise.resolve(client)]) {
      expect(() => redisLocker(wrong)).to.throw(TypeError, 'node-redis or of ioredis');
    }
    expect(() => redisLocker(client, 5000)).to.throw(TypeError);
    expect(() => redisLocker(client, { lease: 10 })).to.throw(RangeError, 'milliseconds');
    expect(() => redisLocker(client, { prefix: 1 })).to.throw(TypeError, '"prefix"');
  });

  for (const [name, { connect, close }] of Object.entries(CLIENTS)) {
    describe(`with ${name}`, () => {
      const [clients, locks] = [[], []];
      let client;
      afterEach(() => {
        for (const lock of locks.splice(0)) lock.unlock().catch(ignore);
        clients.splice(0).forEach(close);
      });
      const redis = useRedis();
      const serve = useTus();
      beforeEach(async () => (client = await another()));

      async function another() {
        clients.push(await connect(redis.url));
        return clients.at(-1);
      }

      /** Starts to take a lock, on a connection of its own. `asked` counts calls to give way. */
      async function request(options = {}) {
        const lock = redisLocker(await another(), options).newLock('a');
        const waiting = new AbortController();
        const state = { asked: 0, isHeld: false, unlock: lock.unlock, waiting };
        locks.push(lock);
        state.taken = lock
          .lock(waiting.signal, () => state.asked++)
          .then(() => (state.isHeld = true));
        state.taken.catch(ignore);
        return state;
      }
      async function holder(options) {
        const state = await request(options);
        await state.taken;
        return state;
      }

      it('lets one hold a lock at a time, asks it to give way, and leaves no key', async () => {
        const first = await holder({ prefix: 'shop:' });
        expect(await client.keys('*')).to.deep.equal(['shop:lock:a']);
        const second = await request({ prefix: 'shop:' });
        await until(() => first.asked);
        expect(second.isHeld).to.equal(false);
        await first.unlock();
        await second.taken;
        await second.unlock();
        expect([second.asked, await client.keys('*')]).to.deep.equal([0, []]);
      });

      it('renews its lease, and stops a wait at its signal', async () => {
        const first = await holder({ lease: 60_000 });
        await client.expire('lock:a', 30);
        await until(async () => (await client.ttl('lock:a')) > 30);
        expect(first.asked).to.equal(0);

        const [token, second] = [await client.get('lock:a'), await request()];
        second.waiting.abort('enough');
        expect(await failure(second.taken)).to.equal('enough');
        await second.unlock();
        expect(await client.get('lock:a')).to.equal(token);
      });

      it('frees the lock of a holder that is killed', async () => {
        const { child, done } = script(
          `import { Redis } from 'ioredis';
          import { redisLocker } from 'sealpack/tus';
          const lock = redisLocker(new Redis('${redis.url}'), { lease: 1000 }).newLock('a');
          await lock.lock(new AbortController().signal, () => {});
          console.log('held');`,
        );
        await once(child.stdout, 'data');
        child.kill('SIGKILL');
        await done;
        await holder();
      });

      it("tells a holder whose lease has lapsed, and keeps it from freeing the next one's lock", async () => {
        const first = await holder();
        await client.set('lock:a', 'the next');
        await until(() => first.asked);
        await first.unlock();
        expect(await client.get('lock:a')).to.equal('the next');
      });

      it('tells a holder while Redis is silent, and frees a lock that comes too late', async () => {
        needsUnix();
        const first = await holder({ lease: 1000 });
        const late = redisLocker(client, { lease: 60_000 }).newLock('b');
        await client.ping();
        redis.child.kill('SIGSTOP');
        const waiting = new AbortController();
        const taking = failure(late.lock(waiting.signal, ignore));
        await until(() => first.asked);
        waiting.abort('enough');
        expect(await taking).to.equal('enough');
        redis.child.kill('SIGCONT');
        await until(async () => !(await client.exists('lock:b')));
      });

      it('takes its lock back, and gives way, when Redis returns with nothing', async () => {
        const first = await holder({ lease: 60_000 });
        const token = await client.get('lock:a');
        await redis.stop();
        await redis.start();
        await until(async () => (await client.get('lock:a').catch(ignore)) === token);
        await until(() => first.asked);
      });

      it('lets an upload go on, and be handled once, after Redis was away', async () => {
        const server = await serve({ locker: redisLocker(client), stallTimeout: 500 });
        let back;
        server.intercept = async ({ headers }) => {
          if (headers['upload-offset'] === '50000' && !back) await redis.stop();
        };
        await upload(new Blob([sealed]), server.url, {
          chunkSize: 50_000,
          retryDelays: Array(100).fill(50),
          onStatus: ({ phase }) => phase === 'retrying' && (back ??= redis.start()),
        });
        expect(back).to.be.a('promise');
        expect(server.handled).to.have.length(1);
      });

      it('hands an upload from a slow client of one gate to another gate', async () => {
        const first = await serve({ locker: redisLocker(client) });
        const second = await serve({ locker: redisLocker(await another()) });
        const path = await first.create(sealed.length);
        const slow = first.startPatch(path, 0, sealed.length, sealed.subarray(0, 50_000));
        await until(() => first.files().includes('header-ID'));
        expect(offsetOf(await second.head(path))).to.equal(50_000);
        expect(await slow.status).to.equal(423);
        expect((await second.patch(path, 50_000, sealed.subarray(50_000))).status).to.equal(201);
      });
    });
  }
});
