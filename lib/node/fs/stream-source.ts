// A user's stream, of Node's kind or the web's, as something to read to its true end.
import { Readable } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import { fault } from '../../errors.js';
import { isRecord, kindOf } from '../../util/arguments.js';
import type { Bytes } from '../../util/bytes.js';
import { closeWithConnection, declaredLength, isBeingDiscarded, wasReset } from './http-ends.js';

/** What `saveFile` reads: a Node stream, a web stream, or any other async iterable of bytes. */
export type ByteStream = Readable | ReadableStream<Uint8Array> | AsyncIterable<Uint8Array>;

/** A stream that has been taken over. Read it to its end, or cancel it. */
export interface StreamSource {
  readonly pieces: AsyncIterable<Bytes>;
  cancel(reason: unknown): void;
}

interface Cursor {
  next(): Promise<{ done?: boolean; value?: unknown }>;
  cancel(reason: unknown): unknown;
}

const claimed = new WeakSet<object>();

const alreadyRead = () => new TypeError('"source" has already been read to its end.');

/** Takes a stream over at once, so that none of its bytes or errors can pass unseen. */
export function takeStream(stream: ByteStream): StreamSource {
  const cursor = cursorOf(stream);
  let owed = declaredLength(stream);
  // The first read also halts a Node stream that is flowing.
  const first = cursor.next();
  first.catch(() => undefined);

  async function* pieces(): AsyncGenerator<Bytes> {
    for (let next = await first; !next.done; next = await cursor.next()) {
      if (!isUint8Array(next.value)) {
        throw new TypeError(`"source" must give bytes, but it gave a ${kindOf(next.value)}.`);
      }
      owed -= next.value.length;
      yield next.value as Bytes;
    }
    if (owed > 0 || wasReset(stream))
      throw fault('TRUNCATED', 'The stream was aborted before its end.');
  }

  return {
    pieces: pieces(),
    // Nobody waits for this: a source that is stuck in a read may never answer.
    cancel: (reason) => void Promise.allSettled([cursor.cancel(reason)]),
  };
}

/** Two readers would each get a part, and take it for the whole. A web stream has a lock for this. */
function claim(source: object): void {
  if (claimed.has(source)) throw new TypeError('"source" has already been given to saveFile.');
  claimed.add(source);
}

function cursorOf(stream: ByteStream): Cursor {
  if (isRecord(stream as unknown)) {
    if ('getReader' in stream) return webCursor(stream);
    if ('pipe' in stream && Symbol.asyncIterator in stream) return nodeCursor(stream);
    if (Symbol.asyncIterator in stream) {
      const iterator = stream[Symbol.asyncIterator]();
      claim(iterator);
      return { next: async () => iterator.next(), cancel: () => iterator.return?.() };
    }
  }
  throw new TypeError('"source" must be a Node stream, a web stream or an async iterable.');
}

function webCursor(stream: ReadableStream<Uint8Array>): Cursor {
  // A stream that was drained or cancelled looks like an empty one. The types leave web streams out.
  let mayBeSpent = Readable.isDisturbed(stream as unknown as Readable);
  const reader = stream.getReader();
  return {
    async next() {
      const next = await reader.read();
      if (next.done && mayBeSpent) throw alreadyRead();
      mayBeSpent = false;
      return next;
    },
    cancel: (reason) => reader.cancel(reason),
  };
}

function nodeCursor(stream: Readable): Cursor {
  // The iterator reports an error, but may be done listening before the event comes.
  stream.on('error', () => undefined);
  if (stream.readableEnded) throw alreadyRead();
  if (isBeingDiscarded(stream)) {
    throw new TypeError('Node has discarded this request. Call saveFile before you answer it.');
  }
  claim(stream);
  closeWithConnection(stream);
  // A socket stays open for an answer. Streams of older libraries lack `iterator`.
  const iterator =
    (stream as Partial<Readable>).iterator?.({ destroyOnReturn: false }) ??
    stream[Symbol.asyncIterator]();
  return { next: () => iterator.next(), cancel: () => stream.destroy() };
}
