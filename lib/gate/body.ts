// The body of an accepted package, on its way to a handler.
import { outputOf, type Started } from '../core/operation.js';
import { deferred } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';
import { cutOff } from './deadlines.js';

/** Gives the verified bytes, and remembers how they ended: a handler may hide or wrap an error. */
export class VerifiedBody implements AsyncIterableIterator<Bytes> {
  readonly #pieces: AsyncGenerator<Bytes>;
  readonly #end = deferred<undefined>();
  #isWhole = false;
  #failure: { error: unknown } | undefined;

  constructor(accepted: Started<unknown>) {
    this.#pieces = outputOf(accepted);
  }

  /** Whether all of it has been verified and given out. */
  get isWhole(): boolean {
    return this.#isWhole;
  }

  /** Resolves once it is whole, or rejects with its error. It does not read. */
  get ended(): Promise<void> {
    return this.#end.promise;
  }

  get failure(): { error: unknown } | undefined {
    return this.#failure;
  }

  throwIfFailed(): void {
    if (this.#failure) throw this.#failure.error;
  }

  /** After a failure, every call fails. A generator would seem to end cleanly. */
  async next(): Promise<IteratorResult<Bytes>> {
    try {
      const next = await this.#pieces.next();
      this.throwIfFailed();
      this.#isWhole = next.done === true;
      if (next.done) this.#end.resolve(undefined);
      return next;
    } catch (error) {
      this.#failure ??= { error };
      this.#end.reject(error);
      throw error;
    }
  }

  /** Frees the threads and memory of a body that is left half read. Any later read of it fails. */
  close(): void {
    if (this.#isWhole) return;
    this.#failure ??= { error: cutOff() };
    this.#pieces.return(undefined).catch(() => undefined);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
