// One request at a time on each upload.
import { ERRORS, type Lock, type Locker, type RequestRelease } from '@tus/server';
import { abortable, deferred } from '../util/async.js';

/** How long a request may go on after another has asked for its upload, so that both advance. */
const GRACE_MS = 1000;
/** How often a request that waits for a lock asks whether that is still worth it. */
const RECONSIDER_MS = 500;

interface Taking {
  /** How many milliseconds the locker has to release the lock. */
  readonly timeout: number;
  readonly keepWaiting: (waitedMs: number) => Promise<boolean>;
  /** Called soon after another request asks for the lock: this one's client may be gone. */
  readonly giveWay: () => void;
}

/**
 * Takes an upload's lock. It does not rely on the locker to heed a signal: one that has lost its
 * server may never answer.
 *
 * @returns The function that releases it, or undefined if the wait was given up.
 */
export async function takeLock(
  lock: Lock,
  { timeout, keepWaiting, giveWay }: Taking,
): Promise<(() => Promise<void>) | undefined> {
  let grace: NodeJS.Timeout | undefined;
  const unlock = async () => {
    clearTimeout(grace);
    if (await settlesWithin(timeout, lock.unlock())) return;
    throw new Error(`The locker was silent for ${timeout} ms.`);
  };

  const waiting = new AbortController();
  const started = performance.now();
  const taking = lock.lock(waiting.signal, () => void (grace ??= setTimeout(giveWay, GRACE_MS)));
  try {
    while (!(await settlesWithin(RECONSIDER_MS, taking))) {
      if (await keepWaiting(performance.now() - started)) continue;
      giveUp();
      return undefined;
    }
    return unlock;
  } catch (error) {
    giveUp();
    if (error === ERRORS.ERR_LOCK_TIMEOUT) return undefined;
    throw error;
  }

  /** The lock may come all the same. */
  function giveUp(): void {
    waiting.abort();
    taking.then(unlock).catch(() => undefined);
  }
}

/** @throws As `work` does. */
async function settlesWithin(delay: number, work: Promise<unknown>): Promise<boolean> {
  const isInTime = deferred<boolean>();
  const timer = setTimeout(isInTime.resolve, delay, false);
  Promise.resolve(work).then(() => isInTime.resolve(true), isInTime.reject);
  return isInTime.promise.finally(() => clearTimeout(timer));
}

/** Locks within one process. tus's `MemoryLocker` spins while it waits, and a handler may be slow. */
export class QueueLocker implements Locker {
  readonly #holders = new Map<string, { ask: RequestRelease; released: Promise<unknown> }>();

  newLock(id: string): Lock {
    const released = deferred<undefined>();
    return {
      lock: async (signal, ask) => {
        for (let holder; (holder = this.#holders.get(id));) {
          await holder.ask();
          await abortable(holder.released, signal);
        }
        this.#holders.set(id, { ask, released: released.promise });
      },
      unlock: () => {
        this.#holders.delete(id);
        released.resolve(undefined);
        return Promise.resolve();
      },
    };
  }
}
