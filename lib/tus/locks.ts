// One request at a time on each upload.
import { ERRORS, type Lock, type Locker, type RequestRelease } from '@tus/server';
import { abortable, deferred } from '../util/async.js';

/** How long a request may go on after another has asked for its upload, so that both advance. */
const GRACE_MS = 1000;

/**
 * Takes an upload's lock.
 *
 * @param giveWay - Called soon after another request asks for it: this one's client may be gone.
 * @returns The function that releases it, or undefined if it was not free within `patience` ms.
 */
export async function takeLock(
  lock: Lock,
  patience: number,
  giveWay: () => void,
): Promise<(() => Promise<void>) | undefined> {
  const waiting = new AbortController();
  const deadline = setTimeout(() => waiting.abort(), patience);
  let grace: NodeJS.Timeout | undefined;
  try {
    await lock.lock(waiting.signal, () => void (grace ??= setTimeout(giveWay, GRACE_MS)));
  } catch (error) {
    if (waiting.signal.aborted || error === ERRORS.ERR_LOCK_TIMEOUT) return undefined;
    throw error;
  } finally {
    clearTimeout(deadline);
  }
  return () => {
    clearTimeout(grace);
    return lock.unlock();
  };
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
