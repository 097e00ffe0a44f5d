import { clearTimeout, setTimeout } from 'node:timers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Transform, Writable } from 'readable-stream';
import type { Machine, Output } from '../core/machine.js';
import { EMPTY, type Bytes } from '../format/bytes.js';
import type { Progress } from '../types.js';

/** The options of `Transform` that apply to a stream of bytes. */
export interface StreamOptions {
  signal?: AbortSignal | undefined;
  highWaterMark?: number | undefined;
  readableHighWaterMark?: number | undefined;
  writableHighWaterMark?: number | undefined;
}

interface Opening {
  readonly header: unknown;
  readonly data: Bytes;
}

type Callback = (error?: Error | null) => void;
type AnyListener = Parameters<NodeJS.EventEmitter['on']>[1];

interface Events<H> {
  header: [header: H];
  progress: [progress: Progress];
  data: [chunk: Buffer];
  error: [error: Error];
}

type Listen<H, This> = {
  <E extends keyof Events<H>>(event: E, listener: (...args: Events<H>[E]) => void): This;
  // `never`, or a wrongly typed listener for one of our own events would match here.
  <E extends string | symbol>(
    event: E,
    listener: E extends 'header' | 'progress' ? never : AnyListener,
  ): This;
};

/** Output after which other callbacks get a turn, however the input is cut. */
const BYTES_PER_TURN = 512 * 1024;
/** A write this large is seldom alone, and fewer, larger pushes are much faster. */
const BULK_WRITE = 32 * 1024;
const MAX_HOLD_MS = 5;

/** Runs a machine as a Transform. */
export abstract class PackageStream<H> extends Transform {
  declare on: Listen<H, this>;
  declare once: Listen<H, this>;
  declare off: Listen<H, this>;
  declare addListener: Listen<H, this>;
  declare prependListener: Listen<H, this>;
  declare prependOnceListener: Listen<H, this>;
  declare removeListener: Listen<H, this>;

  readonly #machine: Machine<Opening>;
  #queue = Promise.resolve();
  #callback: Callback | undefined;
  #isFull = false;
  #resume: (() => void) | undefined;
  #sinceTurn = 0;
  #release: NodeJS.Timeout | undefined;

  /** @internal */
  constructor(machine: Machine<Opening>, options: StreamOptions) {
    const { signal, highWaterMark, readableHighWaterMark, writableHighWaterMark } = options;
    const marks = { highWaterMark, readableHighWaterMark, writableHighWaterMark };
    // With captureRejections, an async listener that throws fails the stream and not the process.
    const settings = { ...marks, captureRejections: true };
    super(settings);
    this.#machine = machine;
    if (signal) this.#destroyOn(signal);
    // Not `_construct`: destroy() would wait for it, and a KMS may never answer.
    this.#enqueue(() => machine.start());
  }

  // A Duplex of readable-stream forgets the callbacks of corked writes; its Writable does not.
  override destroy(...args: Parameters<Transform['destroy']>): this {
    Writable.prototype.destroy.apply(this, args as [Error?]);
    return this;
  }

  // Transform's own `_write` applies backpressure only between writes; `#deliver` does it within.
  override _write(chunk: Buffer, encoding: BufferEncoding, callback: Callback): void {
    this._transform(chunk, encoding, callback);
  }

  override _transform(chunk: Buffer, _encoding: BufferEncoding, callback: Callback): void {
    const mayHold = chunk.length >= BULK_WRITE;
    if (mayHold) this.#releaseSoon();
    this.#enqueue(() => this.#machine.write(chunk as Bytes, mayHold), callback);
  }

  override _flush(callback: Callback): void {
    clearTimeout(this.#release);
    this.#enqueue(() => this.#machine.end(), callback);
  }

  override _read(): void {
    this.#isFull = false;
    this.#resume?.();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    callback(error);
    clearTimeout(this.#release);
    this.#resume?.();
    // Settle the pending write now: the validate() or key work that it waits for may never end.
    if (this.#callback) this.#settle(error ?? codedError('Error', 'ERR_STREAM_DESTROYED'));
  }

  /**
   * Calls the machine once all earlier calls are drained. That is never at once, so a source has
   * started its next read, which then overlaps with this work.
   */
  #enqueue(outputs: () => AsyncIterable<Output<Opening>>, callback?: Callback): void {
    if (callback) this.#callback = callback;
    this.#queue = this.#queue.then(async () => {
      try {
        if (!this.#isGone()) await this.#deliver(outputs());
      } catch (error) {
        this.destroy(toError(error));
      }
      if (callback) this.#settle(undefined);
    });
  }

  async #deliver(outputs: AsyncIterable<Output<Opening>>): Promise<void> {
    for await (const output of outputs) {
      if (this.#isGone()) return;
      if ('header' in output) {
        // The turn lets an async listener's immediate refusal come before any data.
        if (this.emit('header', output.header)) await nextTurn();
      } else {
        if (this.#isFull) await new Promise<void>((resolve) => (this.#resume = resolve));
        if (!this.#isGone()) this.emit('progress', output.progress);
      }
      if (this.#isGone()) return;
      this.#push(output.data);
      if (this.#sinceTurn > BYTES_PER_TURN) {
        this.#sinceTurn = 0;
        await nextTurn();
      }
    }
  }

  #releaseSoon(): void {
    this.#release ??= setTimeout(() => {
      this.#release = undefined;
      this.#enqueue(() => this.#machine.write(EMPTY));
    }, MAX_HOLD_MS);
  }

  #push(data: Bytes): void {
    if (data.length === 0) return;
    this.#sinceTurn += data.length;
    // Set first: a consumer may call `_read` from inside `push`.
    this.#isFull = true;
    if (this.push(data)) this.#isFull = false;
  }

  #settle(error: Error | undefined): void {
    const callback = this.#callback;
    this.#callback = undefined;
    callback?.(error);
  }

  #isGone(): boolean {
    return this.destroyed;
  }

  #destroyOn(signal: AbortSignal): void {
    const abort = () => this.destroy(codedError('AbortError', 'ABORT_ERR', signal.reason));
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    this.once('close', () => {
      signal.removeEventListener('abort', abort);
    });
  }
}

/** `throw undefined` in a validate() must not read as success. */
function toError(thrown: unknown): Error {
  return (thrown || new Error('A callback threw a value that is not an error.')) as Error;
}

function codedError(name: string, code: string, cause?: unknown): Error {
  const message = name === 'AbortError' ? 'The operation was aborted' : 'The stream was destroyed';
  return Object.assign(new Error(message, { cause }), { name, code });
}
