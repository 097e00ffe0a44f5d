// Node's streams and async iterables, for the reader in util/stream-reader.ts.
import { finished, Readable } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import { fault } from '../../errors.js';
import { isRecord, kindOf } from '../../util/arguments.js';
import type { Bytes } from '../../util/bytes.js';
import { isWebStream, StreamReader, type Cursor, type Step } from '../../util/stream-reader.js';
import { closeWithConnection, declaredLength, isBeingDiscarded, wasReset } from './http-ends.js';

/** A Node stream, a web stream, or any other async iterable of bytes. */
export type ByteStream = Readable | ReadableStream<Uint8Array> | AsyncIterable<Uint8Array>;

/** A stream that has been taken over. Read it to its end, or cancel it. */
export interface StreamSource {
  readonly pieces: AsyncIterable<Bytes>;
  cancel(reason: unknown): void;
}

const claimed = new WeakSet<object>();

const alreadyRead = () => new TypeError('"source" has already been read to its end.');

/**
 * Takes a stream over at once, so that none of its bytes or errors can pass unseen.
 *
 * @throws TypeError for what is no stream, and for one that has been read or has another reader.
 */
export function takeStream(stream: ByteStream): StreamSource {
  const reader = new StreamReader(cursorOf(stream), { toBytes });
  const first = (async () => reader.pull())();
  first.catch(() => undefined);

  async function* pieces(): AsyncGenerator<Bytes> {
    for (let bytes = await first; bytes; bytes = await reader.pull()) yield bytes;
  }
  return { pieces: pieces(), cancel: (reason) => reader.cancel(reason) };
}

/** Whether a value is one of Node's streams, or a copy of them such as `readable-stream`. */
export function isNodeStream(value: unknown): value is Readable {
  return isRecord(value) && 'read' in value && 'pipe' in value;
}

/** Halts a stream, and reads it on demand. Unlike `pipeline`, it leaves a socket open for an answer. */
export function nodeCursor(stream: Readable): Cursor {
  let owed = declaredLength(stream);
  let end: { error: Error | null | undefined } | undefined;
  let wake: (() => void) | undefined;
  const notify = () => wake?.();
  stream.on('readable', notify);
  // Its listeners stay, so that a late error is no uncaught one.
  finished(stream, { writable: false }, (error) => {
    end = { error };
    notify();
  });

  function read(): Step | Promise<Step> {
    const value: unknown = stream.read();
    if (isUint8Array(value)) owed -= value.length;
    if (value !== null) return { value };
    if (!end) return new Promise<void>((resolve) => (wake = resolve)).then(read);
    if (end.error) return Promise.reject(end.error);
    if (owed <= 0 && !wasReset(stream)) return { done: true };
    return Promise.reject(fault('TRUNCATED', 'The stream was aborted before its end.'));
  }

  return {
    read,
    cancel: () => stream.destroy(),
    releaseLock() {
      wake = undefined;
      stream.off('readable', notify);
    },
  };
}

function cursorOf(stream: unknown): Cursor {
  if (isWebStream(stream)) return webCursor(stream);
  if (!isAsyncIterable(stream)) {
    throw new TypeError('"source" must be a Node stream, a web stream or an async iterable.');
  }
  if (!isNodeStream(stream)) {
    const iterator = claim(stream[Symbol.asyncIterator]());
    return { read: async () => iterator.next(), cancel: () => iterator.return?.() };
  }
  takeNodeStream(stream);
  if ('_read' in (stream as object)) return nodeCursor(stream);
  // A look-alike, such as Minipass, tells only its iterator that it was destroyed.
  const iterator = stream[Symbol.asyncIterator]();
  return { read: () => iterator.next(), cancel: () => stream.destroy() };
}

function webCursor(stream: ReadableStream<unknown>): Cursor {
  // A stream that was drained or cancelled looks like an empty one. The types leave web streams out.
  let mayBeSpent = Readable.isDisturbed(stream as unknown as Readable);
  const reader = stream.getReader();
  return {
    async read() {
      const step = await reader.read();
      if (step.done && mayBeSpent) throw alreadyRead();
      mayBeSpent = false;
      return step;
    },
    cancel: (reason) => reader.cancel(reason),
  };
}

function takeNodeStream(stream: Readable): void {
  // Even one that is refused here may have an error on its way.
  stream.on('error', () => undefined);
  if (stream.readableEnded) throw alreadyRead();
  if (isBeingDiscarded(stream)) {
    throw new TypeError('Node has discarded this request. Read it before you answer it.');
  }
  closeWithConnection(claim(stream));
}

/** Two readers would each get a part, and take it for the whole. A web stream has a lock for this. */
function claim<T extends object>(source: T): T {
  if (claimed.has(source)) throw new TypeError('"source" has already been given to another call.');
  claimed.add(source);
  return source;
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return isRecord(value) && Symbol.asyncIterator in value;
}

function toBytes(chunk: unknown): Bytes {
  if (isUint8Array(chunk)) return chunk as Bytes;
  throw new TypeError(`"source" must give bytes, but it gave a ${kindOf(chunk)}.`);
}
