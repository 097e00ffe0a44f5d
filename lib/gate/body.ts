// The body of an accepted package, on its way to a handler.
import { outputOf, type Started } from '../core/operation.js';
import type { Bytes } from '../util/bytes.js';

/** Gives the verified bytes, and remembers how they ended: a handler may hide or wrap an error. */
export class VerifiedBody implements AsyncIterableIterator<Bytes> {
  readonly #pieces: AsyncGenerator<Bytes>;
  #isWhole = false;
  #failure: { error: unknown } | undefined;

  constructor(accepted: Started<unknown>) {
    this.#pieces = outputOf(accepted);
  }

  /** Whether all of it has been verified and given out. */
  get isWhole(): boolean {
    return this.#isWhole;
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
      return next;
    } catch (error) {
      this.#failure ??= { error };
      throw error;
    }
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
