import { abortable } from '../abortable.js';
import type { Machine, Output } from '../core/machine.js';
import { optionalFunction } from '../core/options.js';
import { requireBytes, type Bytes } from '../format/bytes.js';
import type { Header, RunOptions } from '../types.js';

/**
 * Runs a machine as a pair for `pipeThrough`. It is not a `TransformStream`, which would hold back
 * the header until something reads, and would queue all the output of one large write.
 */
export abstract class PackageStream<H extends Header> {
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  readonly writable: WritableStream<Uint8Array | ArrayBuffer>;
  /** Resolves when the header is accepted or made, and rejects if the stream fails before that. */
  readonly header: Promise<H>;

  /** @internal */
  constructor(machine: Machine, { signal, onProgress }: RunOptions) {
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

    async function deliver(outputs: AsyncIterable<Output>): Promise<void> {
      for await (const output of outputs) {
        failure.signal.throwIfAborted();
        if ('header' in output) {
          header.resolve(output.header as H);
        } else {
          if (output.data.length > 0) await demand.promise;
          onProgress?.(output.progress);
        }
        if (output.data.length === 0) continue;
        demand = deferred();
        reader.enqueue(output.data);
      }
    }

    // Raced with failure: the validate() or key work that a step waits for may never end.
    const step = (outputs: () => AsyncIterable<Output>) =>
      abortable((async () => deliver(outputs()))(), failure.signal).catch((error: unknown) => {
        fail(error);
        throw error;
      });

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
        return step(() => machine.start());
      },
      write: (chunk) => step(() => machine.write(requireBytes(chunk, 'A chunk'))),
      async close() {
        await step(() => machine.end());
        reader.close();
        signal?.removeEventListener('abort', abort);
      },
      abort: fail,
    });

    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort);
  }
}

/** Its rejection counts as handled: nobody has to look at it. */
function deferred<T>() {
  let resolve!: (value: T) => void;
  let reject!: (reason: unknown) => void;
  const promise = new Promise<T>((...settle) => ([resolve, reject] = settle));
  promise.catch(() => undefined);
  return { promise, resolve, reject };
}
