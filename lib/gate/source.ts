// Where a package comes from, in the kinds that every runtime has.
import { isRecord, kindOf } from '../util/arguments.js';
import type { Pull } from '../util/byte-reader.js';
import { requireBytes, viewOf, type Bytes } from '../util/bytes.js';
import { cutOff } from './deadlines.js';

/** A package that is not the whole body of its request. */
export type PortableSource = ReadableStream<Uint8Array> | Blob | Uint8Array | ArrayBuffer;

/** A source that a gate is reading. */
export interface OpenSource {
  readonly pull: Pull;
  /** Lets go of it. Closing it is left to its owner: that might close the request too. */
  readonly release: () => void;
}

/**
 * Opens a source now or, if it is a promise, when it comes. A failure waits for the first read.
 *
 * @param open - For an adapter that knows more kinds of source.
 */
export function openWhenReady(source: unknown, open = openPortable): OpenSource {
  let opened: OpenSource | undefined;
  let isReleased = false;
  async function start(): Promise<OpenSource> {
    opened = open(isThenable(source) ? await source : source);
    if (!isReleased) return opened;
    opened.release();
    throw cutOff();
  }
  const opening = start();
  opening.catch(() => undefined);

  return {
    pull: () => (opened ? opened.pull() : opening.then(({ pull }) => pull())),
    release() {
      isReleased = true;
      opened?.release();
    },
  };
}

/**
 * Opens a {@link PortableSource}. A stream that fails is an upload that broke off.
 *
 * @throws TypeError for anything else, and for a stream that is locked.
 */
export function openPortable(source: unknown): OpenSource {
  if (isBlob(source)) return openPortable(source.stream());
  if (isWebStream(source)) {
    const reader = source.getReader();
    return { pull: () => readFrom(reader), release: () => unlock(reader) };
  }
  const bytes = viewOf(source);
  if (!bytes) {
    throw new TypeError(`"source" must be a stream, a Blob or bytes; it is ${kindOf(source)}.`);
  }
  const pieces = [new Uint8Array(bytes)];
  return { pull: () => pieces.pop(), release: () => undefined };
}

/** A web stream's next bytes, or undefined at its end. */
export function readFrom(reader: ReadableStreamDefaultReader<unknown>): Promise<Bytes | undefined> {
  return reader.read().then(
    ({ done, value }) => (done ? undefined : requireChunk(value)),
    (cause: unknown) => Promise.reject(cutOff({ cause })),
  );
}

/** @throws TypeError unless a stream gave bytes. */
export function requireChunk(chunk: unknown): Bytes {
  return requireBytes(chunk, "Each chunk of an upload's stream");
}

function unlock(reader: ReadableStreamDefaultReader<unknown>): void {
  try {
    reader.releaseLock();
  } catch {
    // Under an older Streams standard, a reader with a pending read keeps its lock.
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isRecord(value) && typeof value.then === 'function';
}

function isBlob(value: unknown): value is Blob {
  return ['Blob', 'File'].includes(kindOf(value));
}

function isWebStream(value: unknown): value is ReadableStream<unknown> {
  return isRecord(value) && 'getReader' in value;
}
