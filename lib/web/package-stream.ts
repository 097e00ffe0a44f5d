import type { Operation } from '../core/operation.js';
import { Pump, type Outlet } from '../core/pump.js';
import { webBackend } from '../crypto/web-backend.js';
import type { Header, RunOptions } from '../types.js';
import { optionalFunction } from '../util/arguments.js';
import { abortable, deferred } from '../util/async.js';
import { requireBytes, type Bytes } from '../util/bytes.js';

/**
 * Runs an operation as a pair for `pipeThrough`. It is not a `TransformStream`, which would hold
 * back the header until something reads, and would queue all the output of one large write.
 */
export abstract class PackageStream<H extends Header<unknown>> {
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  readonly writable: WritableStream<Uint8Array | ArrayBuffer>;
  /** Resolves when the header is accepted or made, and rejects if the stream fails before that. */
  readonly header: Promise<H>;

  /** @internal */
  constructor(operation: Operation<H>, { signal, onProgress }: RunOptions) {
    optionalFunction(onProgress, 'onProgress');
    const header = deferred<H>();
    const failure = new AbortController();
    let demand = deferred<undefined>();
    let reader!: ReadableStreamDefaultController<Bytes>;
    let writer!: WritableStreamDefaultController;

    function fail(reason: unknown): void {
      failure.abort(reason);
      for (const waiting of [header, demand]) waiting.reject(failure.signal.reason);
      reader.error(reason);
      writer.error(reason);
      signal?.removeEventListener('abort', abort);
    }
    const abort = () => {
      fail(signal?.reason);
    };

    const pump = new Pump();
    const outlet: Outlet<H> = {
      header: header.resolve,
      demand: () => demand.promise,
      progress: (progress) => onProgress?.(progress),
      push(data) {
        demand = deferred();
        reader.enqueue(data);
      },
    };
    // Raced with failure: the validate() or key work that a write waits for may never end.
    const unlessFailed = (work: Promise<void>) => abortable(work, failure.signal);

    this.header = header.promise;
    this.readable = new ReadableStream<Bytes>(
      {
        start: (controller) => (reader = controller),
        pull: () => {
          demand.resolve(undefined);
        },
        cancel: fail,
      },
      { highWaterMark: 0 },
    );
    this.writable = new WritableStream({
      start(controller) {
        writer = controller;
        // The sink's abort() waits for a pending write. The signal, where there is one, does not.
        const aborted = controller.signal as AbortSignal | undefined;
        aborted?.addEventListener('abort', () => {
          queueMicrotask(() => {
            fail(aborted.reason);
          });
        });
      },
      async write(chunk) {
        try {
          const bytes = requireBytes(chunk, 'A chunk');
          await unlessFailed(new Promise((done) => pump.write(bytes, done)));
        } catch (error) {
          fail(error);
          throw error;
        }
        // A source that never waits would hold the page with many small writes.
        await webBackend.nextTurn();
      },
      async close() {
        pump.end();
        await unlessFailed(finished);
        reader.close();
        signal?.removeEventListener('abort', abort);
      },
      abort: fail,
    });

    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort);
    const finished = pump.run(operation, outlet, failure.signal);
    finished.catch(fail);
  }
}
