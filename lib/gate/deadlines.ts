// How long a gate waits for a client, before its answer and after it.
import { fault, SealpackError } from '../errors.js';
import { isRecord } from '../util/arguments.js';
import { deferred } from '../util/async.js';
import { ByteReader, type Pull } from '../util/byte-reader.js';
import type { Bytes } from '../util/bytes.js';
import type { Bounds } from './options.js';

/**
 * One request's bytes, under deadlines: `headerTimeout` for all until `headerArrived()`, and then
 * `stallTimeout` for each wait. A slow `validate` or disk never looks like a stall. It does not
 * close its source, because the client is still owed an answer.
 */
export class ClientInput {
  /** Fails with `TIMEOUT`, with `TRUNCATED` once released, or as `pull` does. */
  readonly reader = new ByteReader(() => this.#next());
  readonly #pull: Pull;
  readonly #bounds: Bounds;
  #checking: CheckDeadline | undefined;
  #departure: SealpackError | undefined;
  #abandon: ((error: SealpackError) => void) | undefined;
  #received = 0;
  #headerDeadline: number | undefined;
  #isReleased = false;
  #interrupt: ((error: SealpackError) => void) | undefined;

  constructor(pull: Pull, bounds: Bounds) {
    this.#pull = pull;
    this.#bounds = bounds;
  }

  /** How many bytes have been taken from the source. */
  get received(): number {
    return this.#received;
  }

  /** Whether the client has gone away unanswered. */
  get hasLeft(): boolean {
    return this.#departure !== undefined;
  }

  /** Whether `headerArrived()` was called. */
  get isPastHeader(): boolean {
    return this.#headerDeadline === Infinity;
  }

  /** From now on, the client may take its time as long as it keeps sending. */
  headerArrived(): void {
    this.#headerDeadline = Infinity;
  }

  /** For the adapter. It ends any check that is under way, but not the reading of what has come. */
  clientLeft(): void {
    this.#departure ??= cutOff();
    this.#abandon?.(this.#departure);
    this.#checking?.abort(this.#departure);
  }

  /** Whether a check failed for the client's leaving or a deadline, and not for its package. */
  isInterruption(error: unknown): boolean {
    if (!(error instanceof SealpackError)) return false;
    return error === this.#departure || error.code === 'ERR_SEALPACK_TIMEOUT';
  }

  /** Runs a header's checks, with a signal that aborts if the client leaves or a deadline passes. */
  watch<T>(checks: (deadline: CheckDeadline) => Promise<T>): Promise<T> {
    this.#checking = new CheckDeadline(this.#bounds);
    return this.#checking.run(
      (deadline) =>
        new Promise<T>((resolve, reject) => {
          this.#abandon = reject;
          if (this.#departure) reject(this.#departure);
          else checks(deadline).then(resolve, reject);
        }),
    );
  }

  /** Fails this and any later read, so that the rest of the source can be discarded. */
  release(): void {
    this.#isReleased = true;
    this.#interrupt?.(cutOff());
  }

  async #next(): Promise<Bytes | undefined> {
    if (this.#isReleased) throw cutOff();
    this.#headerDeadline ??= performance.now() + this.#bounds.headerTimeout;
    const next = this.#pull();
    const bytes = next instanceof Promise ? await this.#inTime(next, this.#headerDeadline) : next;
    this.#received += bytes?.length ?? 0;
    return bytes;
  }

  async #inTime<T>(next: Promise<T>, headerDeadline: number): Promise<T> {
    const { headerTimeout, stallTimeout } = this.#bounds;
    const [delay, what] = this.isPastHeader
      ? [stallTimeout, `The upload stalled for ${stallTimeout} ms.`]
      : [headerDeadline - performance.now(), `The header took over ${headerTimeout} ms to arrive.`];
    const expire = () => {
      const error = fault('TIMEOUT', `${what} Check the connection and try again.`);
      this.#interrupt?.(error);
      this.#checking?.abort(error);
    };
    const timer = setTimeout(expire, Math.max(delay, 0));
    try {
      return await new Promise((resolve, reject) => {
        this.#interrupt = reject;
        next.then(resolve, reject);
      });
    } finally {
      this.#interrupt = undefined;
      clearTimeout(timer);
    }
  }
}

/**
 * Gives each of the application's callbacks a signal, and aborts that after `headerTimeout`. It goes
 * on waiting: a slow callback that takes no notice of the signal may still accept the package.
 */
export class CheckDeadline {
  readonly #delay: number;
  #stop = new AbortController();
  #isOver = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor({ headerTimeout }: Bounds) {
    this.#delay = headerTimeout;
  }

  /** Read it once for each callback: that starts its time. A wrong file thus costs no timer. */
  get signal(): AbortSignal {
    if (this.#isOver) return this.#stop.signal;
    // An earlier callback was late, and was waited for. That must not stop this one.
    if (this.#stop.signal.aborted) this.#stop = new AbortController();
    const expire = () => {
      const what = `The header took over ${this.#delay} ms to be checked.`;
      this.#stop.abort(fault('TIMEOUT', `${what} Try again.`));
    };
    clearTimeout(this.#timer);
    this.#timer = setTimeout(expire, this.#delay);
    return this.#stop.signal;
  }

  /** For a request that has failed: this callback and every later one is too late. */
  abort(reason: SealpackError): void {
    this.#isOver = true;
    this.#stop.abort(reason);
  }

  async run<T>(checks: (deadline: this) => Promise<T>): Promise<T> {
    try {
      return await checks(this);
    } catch (error) {
      throw this.#isAbort(error) ? this.#stop.signal.reason : error;
    } finally {
      clearTimeout(this.#timer);
    }
  }

  /** Each library has its own error for an abort. Any other is for `onError`, however late. */
  #isAbort(error: unknown): boolean {
    if (!isRecord(error) || error instanceof SealpackError) return false;
    const { signal } = this.#stop;
    const says = (text: unknown) => typeof text === 'string' && /abort|cancel/i.test(text);
    return (
      signal.aborted && (error.cause === signal.reason || [error.name, error.message].some(says))
    );
  }
}

/** The error for a request that ended before its time. */
export function cutOff(details?: { cause: unknown }): SealpackError {
  return fault('TRUNCATED', 'The upload broke off before the package ended. Try again.', details);
}

/** What is left of a request when its answer is ready. */
export interface Remainder {
  /** Whether it is refused although its header was accepted, which earns it the larger bounds. */
  readonly isAccepted: boolean;
  /** In bytes, where that is known. */
  readonly length?: number | undefined;
}

/** What is left of a request when the gate answers it with `status`. */
export function remainderOf(
  { input, httpHeader }: { input: ClientInput; httpHeader: (name: string) => string | undefined },
  status: number,
): Remainder {
  const contentLength = httpHeader('content-length');
  return {
    isAccepted: input.isPastHeader && status >= 400,
    length: contentLength === undefined ? undefined : Number(contentLength) - input.received,
  };
}

/**
 * Reads and discards a bounded part of a remainder. Some clients read no answer until they have
 * sent everything, and to close on unread data resets the connection and loses the answer.
 *
 * @returns Whether the request came to its end. If not, the client has had its time: hang up.
 */
export async function discard(
  pull: Pull,
  { lingerBytes, lingerTimeout, drainBytes, drainTimeout }: Bounds,
  { isAccepted, length = 0 }: Remainder = { isAccepted: false },
): Promise<boolean> {
  const drains = isAccepted && length <= drainBytes;
  const drainEnd = performance.now() + (drains ? drainTimeout : 0);
  let allowance = drains ? Math.max(drainBytes, lingerBytes) : lingerBytes;

  const hasEnded = deferred<boolean>();
  const giveUp = () => {
    allowance = -1;
    hasEnded.resolve(false);
  };
  let timer = setTimeout(giveUp, lingerTimeout);

  const read = async () => {
    while (allowance >= 0) {
      const bytes = await pull();
      if (!bytes) {
        hasEnded.resolve(true);
        return;
      }
      allowance -= bytes.length;
      // While a drain makes headway, the client's time to read its answer has not begun.
      if (allowance >= 0 && performance.now() < drainEnd) {
        clearTimeout(timer);
        timer = setTimeout(giveUp, lingerTimeout);
      }
    }
  };
  read().catch(giveUp);
  return hasEnded.promise.finally(() => clearTimeout(timer));
}
