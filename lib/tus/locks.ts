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
  let grace: NodeJS.Timeout | undefined;
  const unlock = () => {
    clearTimeout(grace);
    return within(patience, () => lock.unlock());
  };
  try {
    await within(patience, async (signal) => {
      await lock.lock(signal, () => void (grace ??= setTimeout(giveWay, GRACE_MS)));
      if (signal.aborted) await unlock();
    });
    return unlock;
  } catch (error) {
    if (error instanceof LockerTimeout || error === ERRORS.ERR_LOCK_TIMEOUT) return undefined;
    throw error;
  }
}

class LockerTimeout extends Error {}

/** Does not rely on the locker to heed the signal: one that has lost its server may never answer. */
async function within(delay: number, call: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const waiting = new AbortController();
  const expire = () => waiting.abort(new LockerTimeout(`The locker was silent for ${delay} ms.`));
  const deadline = setTimeout(expire, delay);
  try {
    await abortable(call(waiting.signal), waiting.signal);
  } catch (error) {
    waiting.signal.throwIfAborted();
    throw error;
  } finally {
    clearTimeout(deadline);
  }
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
