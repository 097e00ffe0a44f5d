import { setImmediate as nextTurn } from 'node:timers/promises';
import { Transform, Writable } from 'readable-stream';
import type { Operation, Started } from '../core/operation.js';
import { Pump, type Outlet } from '../core/pump.js';
import type { Progress } from '../types.js';
import { kindOf } from '../util/arguments.js';
import { viewOf, type Bytes } from '../util/bytes.js';

/** The options of `Transform` that apply to a stream of bytes. */
export interface StreamOptions {
  signal?: AbortSignal | undefined;
  highWaterMark?: number | undefined;
  readableHighWaterMark?: number | undefined;
  writableHighWaterMark?: number | undefined;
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

/**
 * Runs an operation as a Transform of `readable-stream`. For an API that demands Node's own class,
 * pass `Readable.from(stream, { objectMode: false })`.
 *
 * A writer may reuse its buffer once its callback has run. A `header` listener that throws fails
 * the stream, but is not awaited: put checks in `validate`.
 */
export abstract class PackageStream<H> extends Transform {
  /** Never set. Without it, a stream with no schema would pass for the type of one that has. */
  declare protected readonly metadataType?: (H & { metadata: unknown })['metadata'];
  declare on: Listen<H, this>;
  declare once: Listen<H, this>;
  declare off: Listen<H, this>;
  declare addListener: Listen<H, this>;
  declare prependListener: Listen<H, this>;
  declare prependOnceListener: Listen<H, this>;
  declare removeListener: Listen<H, this>;

  readonly #pump = new Pump();
  /** Aborted when the stream is destroyed with work to do. */
  #running: AbortController | undefined = new AbortController();
  /** That of the pending write, or of the end. */
  #callback: Callback | undefined;
  #isFull = false;
  #resume: (() => void) | undefined;

  /** @internal */
  constructor(operation: Operation<H, Started<H>>, options: StreamOptions) {
    const { signal, highWaterMark, readableHighWaterMark, writableHighWaterMark } = options;
    const marks = { highWaterMark, readableHighWaterMark, writableHighWaterMark };
    // With captureRejections, an async listener that throws fails the stream and not the process.
    const settings = { ...marks, captureRejections: true };
    super(settings);
    const { signal: stopped } = this.#running as AbortController;
    if (signal) this.#destroyOn(signal);
    // Not in `_construct`: destroy() would wait for it, and a KMS may never answer.
    this.#pump.run(operation, this.#outlet(), stopped).then(
      () => {
        this.#running = undefined;
        this.#settle();
      },
      (error: unknown) => this.destroy(toError(error)),
    );
  }

  /** @internal */
  override write(chunk: unknown, ...rest: unknown[]): boolean {
    return super.write(ofThisRealm(chunk), ...(rest as []));
  }

  /** @internal */
  override end(chunk?: unknown, ...rest: unknown[]): this {
    return super.end(ofThisRealm(chunk), ...(rest as []));
  }

  // A Duplex of readable-stream forgets the callbacks of corked writes; its Writable does not.
  override destroy(...args: Parameters<Transform['destroy']>): this {
    Writable.prototype.destroy.apply(this, args as [Error?]);
    return this;
  }

  // Transform's own `_write` applies backpressure only between writes; the pump does it within.
  override _write(chunk: Buffer, encoding: BufferEncoding, callback: Callback): void {
    this._transform(chunk, encoding, callback);
  }

  override _transform(chunk: Buffer, _encoding: BufferEncoding, callback: Callback): void {
    this.#callback = callback;
    this.#pump.write(chunk as Bytes, this.#settle);
  }

  override _flush(callback: Callback): void {
    this.#callback = callback;
    this.#pump.end();
  }

  override _read(): void {
    this.#isFull = false;
    this.#resume?.();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    callback(error);
    if (!this.#running) return;
    const reason = error ?? codedError('Error', 'ERR_STREAM_DESTROYED');
    this.#running.abort(reason);
    this.#resume?.();
    // Settle the pending write now: the validate() or key work that it waits for may never end.
    this.#settle(reason);
  }

  #outlet(): Outlet<H> {
    return {
      // The turn lets an async listener's immediate refusal come before any data.
      header: (header) => this.emit('header', header) && nextTurn(),
      demand: () =>
        this.#isFull && !this.destroyed
          ? new Promise<void>((resolve) => (this.#resume = resolve))
          : undefined,
      progress: (progress) => this.emit('progress', progress),
      push: (data) => {
        // Set first: a consumer may call `_read` from inside `push`.
        this.#isFull = true;
        if (this.push(data)) this.#isFull = false;
      },
    };
  }

  readonly #settle = (error?: Error): void => {
    const callback = this.#callback;
    this.#callback = undefined;
    callback?.(error);
  };

  #destroyOn(signal: AbortSignal): void {
    const abort = () => this.destroy(codedError('AbortError', 'ABORT_ERR', signal.reason));
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    this.once('close', () => {
      signal.removeEventListener('abort', abort);
    });
  }
}

/** readable-stream knows bytes by `instanceof`, which fails for another realm's, as under Jest. */
function ofThisRealm(chunk: unknown): unknown {
  return chunk instanceof Uint8Array || kindOf(chunk) !== 'Uint8Array' ? chunk : viewOf(chunk);
}

/** `throw undefined` in a validate() must not read as success. */
function toError(thrown: unknown): Error {
  return (thrown || new Error('A callback threw a value that is not an error.')) as Error;
}

function codedError(name: string, code: string, cause?: unknown): Error {
  const message = name === 'AbortError' ? 'The operation was aborted' : 'The stream was destroyed';
  return Object.assign(new Error(message, { cause }), { name, code });
}
