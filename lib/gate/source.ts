// Where a package comes from, in the kinds that every runtime has.
import { isRecord, kindOf } from '../util/arguments.js';
import type { Pull } from '../util/byte-reader.js';
import { requireBytes, viewOf, type Bytes } from '../util/bytes.js';
import { cutOff } from './deadlines.js';

/** A package that is not the whole body of its request. */
export type PortableSource = ReadableStream<Uint8Array> | Blob | Uint8Array | ArrayBuffer;

/**
 * Reads a source. A stream that fails is an upload that broke off.
 *
 * @throws TypeError for anything else, and for a stream that is locked.
 */
export function pullFrom(source: unknown): Pull {
  if (isBlob(source)) return pullFrom(source.stream());
  if (isWebStream(source)) {
    const reader = source.getReader();
    return () => readFrom(reader);
  }
  const bytes = viewOf(source);
  if (!bytes) {
    throw new TypeError(`"source" must be a stream, a Blob or bytes; it is ${kindOf(source)}.`);
  }
  const pieces = [new Uint8Array(bytes)];
  return () => pieces.pop();
}

/** A web stream's next bytes, or undefined at its end. */
export function readFrom(reader: ReadableStreamDefaultReader<unknown>): Promise<Bytes | undefined> {
  return reader.read().then(
    ({ done, value }) => (done ? undefined : requireChunk(value)),
    (cause: unknown) => Promise.reject(cutOff({ cause })),
  );
}

/** Reads a source that is still to come. Its failure is thrown when it is read, and not before. */
export function pullLater(coming: Promise<Pull>): Pull {
  let pull: Pull = async () => (await coming)();
  coming.then(
    (arrived) => (pull = arrived),
    () => undefined,
  );
  return () => pull();
}

/** Opens a source now or, if it is a promise, when it comes. A failure waits for the first read. */
export function pullWhenReady(source: unknown, open: (ready: unknown) => Pull = pullFrom): Pull {
  const opening = async () => open(isThenable(source) ? await source : source);
  return pullLater(opening());
}

/** @throws TypeError unless a stream gave bytes. */
export function requireChunk(chunk: unknown): Bytes {
  return requireBytes(chunk, "Each chunk of an upload's stream");
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isRecord(value) && typeof value.then === 'function';
}

function isBlob(value: unknown): value is Blob {
  return ['Blob', 'File'].includes(kindOf(value));
}

function isWebStream(value: unknown): value is ReadableStream<unknown> {
  return isRecord(value) && 'getReader' in value;
}
