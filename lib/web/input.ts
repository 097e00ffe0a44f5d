// What the file functions read: a Blob, a Response or a stream.
import { webBackend } from '../crypto/web-backend.js';
import { fault } from '../errors.js';
import { kindOf } from '../util/arguments.js';
import { ByteReader } from '../util/byte-reader.js';
import { requireBytes, type Bytes } from '../util/bytes.js';
import { StreamReader, type Cursor } from '../util/stream-reader.js';
import { responseLength, checkEnd, requireBody } from './response.js';

const READ_LENGTH = 1024 * 1024;

/** A source that is being read from start to end. */
export interface Input {
  readonly reader: ByteReader;
  /** Its length, if that is known beforehand. */
  readonly size: number | undefined;
  /** Call it after the last byte, if nothing else shows that there should be no more. */
  checkEnd(): void;
  /** Tells the source that no more is wanted. */
  cancel(reason: unknown): void;
}

interface Details {
  readonly size?: number | undefined;
  /** What a TypeError means, which is how the platform reports any failed read. */
  readonly failure?: string;
  readonly checkEnd?: (received: number) => void;
}

/** @throws TypeError for another kind of value, a locked stream, or a response that is no file. */
export function openInput(source: unknown): Input {
  if (isKind(source, 'ReadableStream')) return inputOf(source.getReader(), {});
  if (isKind(source, 'Blob') || isKind(source, 'File')) {
    return inputOf(readerInPlace(source.stream()), {
      size: source.size,
      failure: 'The file could not be read to its end. If it has changed, choose it again.',
    });
  }
  if (isKind(source, 'Response')) {
    const body = requireBody(source);
    return inputOf(source.type === 'default' ? body.getReader() : readerInPlace(body), {
      size: responseLength(source),
      failure: "The response's body broke off, or could not be decoded. Fetch it again.",
      checkEnd: (received) => checkEnd(source, received),
    });
  }
  throw new TypeError(
    `The source must be a Blob, a Response or a ReadableStream; it is ${kindOf(source)}.`,
  );
}

interface Kinds {
  Blob: Blob;
  File: File;
  ReadableStream: ReadableStream<unknown>;
  Response: Response;
}

/** Unlike `instanceof`, it knows what another frame made. */
function isKind<K extends keyof Kinds>(value: unknown, kind: K): value is Kinds[K] {
  return kindOf(value) === kind;
}

function inputOf(cursor: Cursor, { size, failure, checkEnd }: Details): Input {
  const stream = new StreamReader(cursor, {
    toBytes: (chunk) => requireBytes(chunk, 'A chunk'),
    explain: (cause) =>
      failure && cause instanceof TypeError ? fault('TRUNCATED', failure, { cause }) : cause,
  });
  return {
    reader: new ByteReader(async () => {
      // A source that never waits would hold the page with many small chunks.
      await webBackend.nextTurn();
      return stream.pull();
    }),
    size,
    checkEnd: () => checkEnd?.(stream.received),
    cancel: (reason) => stream.cancel(reason),
  };
}

/**
 * Reads into one buffer over and over, which costs far less than new memory for each chunk. It is
 * only for the platform's streams: another that closes without answering such a read would hang.
 */
function readerInPlace(stream: ReadableStream<Bytes>): Cursor {
  let reader: ReadableStreamBYOBReader;
  try {
    reader = stream.getReader({ mode: 'byob' });
  } catch {
    return stream.getReader();
  }
  let memory = new ArrayBuffer(READ_LENGTH);
  return {
    async read() {
      const next = await reader.read(new Uint8Array(memory));
      if (next.value) memory = next.value.buffer;
      return next;
    },
    cancel: (reason) => reader.cancel(reason),
  };
}
