// An operation pulls its input, where a stream is written to. This stands between the two, for
// Node's Transforms and for Web Streams alike.
import type { Progress } from '../types.js';
import type { Eventually } from '../util/async.js';
import { ByteReader } from '../util/byte-reader.js';
import type { Bytes } from '../util/bytes.js';
import type { Operation, Started } from './operation.js';

/** The readable side of a stream. */
export interface Outlet<H> {
  /** Called once, before any data. */
  header(header: H): Eventually<unknown>;
  /** Resolves when the consumer wants data; undefined if it does now. */
  demand(): Promise<unknown> | undefined;
  progress(progress: Progress): void;
  push(data: Bytes): void;
}

/** The writable side of a stream, and the loop that moves its output on. */
export class Pump {
  #written: Bytes | undefined;
  #isEnded = false;
  #done: (() => void) | undefined;
  #wake: ((bytes: Eventually<Bytes | undefined>) => void) | undefined;

  /** Calls `done` once the bytes are no longer needed. Write again only after that. */
  write(bytes: Bytes, done: () => void): void {
    this.#done = done;
    this.#offer(bytes);
  }

  /** There is no more input. `run` settles once the rest of the output is pushed. */
  end(): void {
    this.#isEnded = true;
    this.#offer(undefined);
  }

  /** Runs an operation on what is written. After an abort, it calls the outlet no more. */
  async run<H>(
    operation: Operation<H, Started<H>>,
    outlet: Outlet<H>,
    signal: AbortSignal,
  ): Promise<void> {
    signal.throwIfAborted();
    // An operation that waits for input must end too, to give back its memory and threads.
    signal.addEventListener('abort', () => this.#wake?.(Promise.reject(signal.reason as Error)));
    const input = new ByteReader(() => {
      signal.throwIfAborted();
      return this.#pull();
    });
    const { header, headerBytes, pieces } = await operation(input, { signal });
    signal.throwIfAborted();
    await outlet.header(header);
    signal.throwIfAborted();
    if (headerBytes.length > 0) outlet.push(headerBytes);

    for await (const { data, progress } of pieces) {
      if (data.length > 0) await outlet.demand();
      signal.throwIfAborted();
      outlet.progress(progress);
      signal.throwIfAborted();
      if (data.length > 0) outlet.push(data);
    }
  }

  #offer(bytes: Bytes | undefined): void {
    const wake = this.#wake;
    this.#wake = undefined;
    if (wake) wake(bytes);
    else this.#written = bytes;
  }

  #pull(): Eventually<Bytes | undefined> {
    // To ask for more is to be done with the last write. Its writer may write again at once.
    if (!this.#written) {
      const done = this.#done;
      this.#done = undefined;
      done?.();
    }
    const bytes = this.#written;
    this.#written = undefined;
    if (bytes ?? this.#isEnded) return bytes;
    return new Promise((resolve) => (this.#wake = resolve));
  }
}
