// The one reader of a stream that is not ours: a request, a download, an application's own.
import { isRecord } from './arguments.js';
import type { Eventually } from './async.js';
import type { Bytes } from './bytes.js';

/** What a cursor's `read` gives. */
export interface Step {
  readonly done?: boolean | undefined;
  readonly value?: unknown;
}

/**
 * A hold on one stream. A web stream's reader is one as it stands, and node/fs/stream-source.ts
 * makes one of a Node stream or an iterable.
 */
export interface Cursor {
  /** Rejects if the stream fails or ends early. It throws only for wrong use. */
  read(): Eventually<Step>;
  cancel(reason: unknown): unknown;
  releaseLock?(): void;
}

/** How the caller puts a stream's faults to its own user. */
export interface Wording {
  /** @throws TypeError unless the chunk is bytes. */
  readonly toBytes: (chunk: unknown) => Bytes;
  /** The error that stands for a failed read. Default: the stream's own. */
  readonly explain?: ((cause: unknown) => unknown) | undefined;
}

/** Reads a stream to its true end. Make one read at a time. */
export class StreamReader {
  readonly #cursor: Cursor;
  readonly #wording: Wording;
  #received = 0;
  #hasEnded = false;
  #cancelled: { reason: unknown } | undefined;

  constructor(cursor: Cursor, wording: Wording) {
    this.#cursor = cursor;
    this.#wording = wording;
  }

  /** How many bytes it has given. */
  get received(): number {
    return this.#received;
  }

  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  /** The next bytes, or undefined at the end. Bytes that are at hand come without a promise. */
  readonly pull = (): Eventually<Bytes | undefined> => {
    const step = this.#cursor.read();
    if (!isThenable(step)) return this.#take(step);
    return Promise.resolve(step).then(
      (later) => this.#take(later),
      (cause: unknown) => {
        throw this.#wording.explain?.(cause) ?? cause;
      },
    );
  };

  /** Closes the stream. Nobody waits for that: one that is stuck in a read may never answer. */
  cancel(reason?: unknown): void {
    this.#cancelled = { reason };
    void Promise.allSettled([this.#cursor.cancel(reason)]);
  }

  /** Lets go of the stream and leaves it open, so that another reader can have the rest. */
  release(): void {
    try {
      this.#cursor.releaseLock?.();
    } catch {
      // Under an older Streams standard, a reader with a pending read keeps its lock.
    }
  }

  #take({ done, value }: Step): Bytes | undefined {
    // A cancelled stream says "done" too, and that is not the end of its content.
    if (this.#cancelled) throw this.#cancelled.reason;
    this.#hasEnded = done === true;
    if (done) return undefined;
    const bytes = this.#wording.toBytes(value);
    this.#received += bytes.length;
    return bytes;
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isRecord(value) && typeof value.then === 'function';
}

export function isWebStream(value: unknown): value is ReadableStream<unknown> {
  return isRecord(value) && 'getReader' in value;
}
