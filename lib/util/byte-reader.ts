import type { Eventually } from './async.js';
import { ByteBuffer } from './byte-buffer.js';
import { EMPTY, type Bytes } from './bytes.js';

/**
 * Gives an input's next bytes, or undefined at its end. They must hold until the next call.
 * `wanted` is how many the caller needs, if it knows; any other number will do too.
 */
export type Pull = (wanted?: number) => Eventually<Bytes | undefined>;

/** Reads an input from start to end, however it is cut. Make one call at a time. */
export class ByteReader implements AsyncIterable<Bytes> {
  readonly #pull: Pull;
  #rest = EMPTY;

  constructor(pull: Pull) {
    this.#pull = pull;
  }

  /** A reader of these pieces. Closing their source is left to its owner. */
  static from(pieces: AsyncIterable<Bytes> | Iterable<Bytes>): ByteReader {
    let iterator: AsyncIterator<Bytes> | Iterator<Bytes> | undefined;
    return new ByteReader(async () => {
      iterator ??=
        Symbol.asyncIterator in pieces ? pieces[Symbol.asyncIterator]() : pieces[Symbol.iterator]();
      const next = await iterator.next();
      return next.done ? undefined : next.value;
    });
  }

  /** A copy of the next `length` bytes; fewer only at the end. Memory grows as they arrive. */
  async read(length: number): Promise<Bytes> {
    const gathered = new ByteBuffer();
    while (gathered.length < length) {
      const bytes = await this.next(length - gathered.length);
      if (!bytes) break;
      this.#rest = gathered.fill(bytes, length);
    }
    return gathered.bytes;
  }

  /** Whatever comes next, or undefined at the end. It holds until the next call. */
  next(wanted?: number): Eventually<Bytes | undefined> {
    const rest = this.#rest;
    this.#rest = EMPTY;
    return rest.length > 0 ? rest : this.#pull(wanted);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Bytes> {
    for (let bytes; (bytes = await this.next());) yield bytes;
  }
}
