// Locks that several processes share. Each is a lease in Redis, which lapses if its holder dies.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Lock, Locker, RequestRelease } from '@tus/server';
import { isRecord, requireInteger, requireOptions } from '../util/arguments.js';
import { abortable } from '../util/async.js';

/** The options of {@link redisLocker}. */
export interface RedisLockerOptions {
  /** How many milliseconds a lock outlives a holder that has died. Default 10,000. */
  lease?: number | undefined;
  /** Goes before each key: `lock:ID` and `wanted:ID`. Default: none. */
  prefix?: string | undefined;
}

/** What is used of a node-redis or an ioredis client. */
interface RedisClient {
  eval(script: string, ...rest: never[]): Promise<unknown>;
}

const RETRY_MS = 100;
const RENEW_MS = 250;

// Each script has one key, so that it runs in a Redis Cluster, and can be sent twice with no harm,
// as ioredis does after a lost connection.
const [REFUSED, RENEWED] = [0, 2];
const HOLD = `
  local holder = redis.call('get', KEYS[1])
  if holder and holder ~= ARGV[1] then return ${REFUSED} end
  redis.call('set', KEYS[1], ARGV[1], 'px', ARGV[2])
  return holder and ${RENEWED} or 1`;
const RELEASE = `return redis.call('get', KEYS[1]) == ARGV[1] and redis.call('del', KEYS[1])`;
const ASK = `redis.call('set', KEYS[1], 1, 'px', 1000)`;
const TAKE_ASKING = `return redis.call('del', KEYS[1])`;

type Run = (script: string, key: string, ...values: string[]) => Promise<number>;

/**
 * A `locker` for gates in several processes that share a store.
 *
 * @param client - A connected node-redis or ioredis client. It stays yours to close.
 * @param options - `lease` and `prefix`.
 * @throws TypeError or RangeError for a wrong client or wrong options.
 * @example
 * const gate = createGate({ ...options, store, locker: redisLocker(redis) });
 */
export function redisLocker(client: RedisClient, options: RedisLockerOptions = {}): Locker {
  const run = runnerOf(client);
  requireOptions(options);
  const { lease = 10_000, prefix = '' } = options;
  if (requireInteger(lease, 'lease', 2 ** 31 - 1) < 4 * RENEW_MS) {
    throw new RangeError(`"lease" is in milliseconds, and must be at least ${4 * RENEW_MS}.`);
  }
  if (typeof prefix !== 'string') throw new TypeError('"prefix" must be a string.');
  const prefixed: Run = (script, key, ...values) => run(script, prefix + key, ...values);
  return { newLock: (id) => newLock(prefixed, id, lease) };
}

function runnerOf(client: unknown): Run {
  if (!isRecord(client) || typeof client.eval !== 'function') {
    throw new TypeError('The client must be one of node-redis or of ioredis. Await its connect().');
  }
  const redis = client as { eval(...words: unknown[]): Promise<unknown> };
  const isIoredis = 'defineCommand' in client;
  return async (script, key, ...values) => {
    const rest = isIoredis ? [1, key, ...values] : [{ keys: [key], arguments: values }];
    return Number(await redis.eval(script, ...rest));
  };
}

function newLock(run: Run, id: string, lease: number): Lock {
  const [key, asking, token] = [`lock:${id}`, `wanted:${id}`, randomUUID()];
  const hold = () => run(HOLD, key, token, String(lease));
  const release = () => run(RELEASE, key, token);
  let stopRenewing: (() => Promise<void>) | undefined;

  async function take(signal: AbortSignal): Promise<void> {
    while ((await hold()) === REFUSED) {
      await run(ASK, asking);
      await sleep(RETRY_MS, undefined, { signal });
    }
    // Its own asking would make it give way at once. Other requests that wait will ask again.
    await run(TAKE_ASKING, asking);
  }

  /** It goes on after `giveWay`, which a gate does not heed while its handler runs. */
  async function renew(signal: AbortSignal, giveWay: () => void): Promise<void> {
    // A client waits for a Redis that is away, and meanwhile the lease runs out.
    const doubt = setTimeout(giveWay, lease / 2);
    signal.onabort = () => clearTimeout(doubt);
    while (await sleep(RENEW_MS, true, { signal }).catch(() => false)) {
      try {
        // If it had lapsed, another request may have changed the upload since.
        if ((await hold()) !== RENEWED || (await run(TAKE_ASKING, asking))) giveWay();
        else doubt.refresh();
      } catch {
        // The next try may be in time.
      }
    }
  }

  return {
    async lock(signal: AbortSignal, giveWay: RequestRelease) {
      signal.throwIfAborted();
      const taking = take(signal);
      await abortable(taking, signal).catch((error: unknown) => {
        // A command that is under way, or whose answer was lost, may have taken the lock.
        taking.finally(release).catch(() => undefined);
        throw error;
      });
      const held = new AbortController();
      const renewing = renew(held.signal, () => void (held.signal.aborted || giveWay()));
      stopRenewing = () => (held.abort(), renewing);
    },

    async unlock() {
      await stopRenewing?.();
      await release();
    },
  };
}
