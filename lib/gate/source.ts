// Where a package comes from, in the kinds that every runtime has.
import { kindOf } from '../util/arguments.js';
import type { Eventually } from '../util/async.js';
import type { Pull } from '../util/byte-reader.js';
import { requireBytes, type Bytes } from '../util/bytes.js';
import { cutOff } from './deadlines.js';

/** A package that is not the whole body of its request. */
export type PortableSource = ReadableStream<Uint8Array> | Blob | Uint8Array;

/**
 * Reads a source. A stream that fails is an upload that broke off. A call that finds another one
 * waiting gets the bytes after that one's.
 *
 * @throws TypeError for anything else, and for a stream that is locked.
 */
export function pullFrom(source: unknown): Pull {
  if (isBlob(source)) return pullFrom(source.stream());
  if (isWebStream(source)) {
    const reader = source.getReader();
    return () =>
      reader.read().then(
        ({ done, value }) => (done ? undefined : requireChunk(value)),
        (cause: unknown) => Promise.reject(cutOff({ cause })),
      );
  }
  if (kindOf(source) !== 'Uint8Array') {
    throw new TypeError(`"source" must be a stream, a Blob or bytes; it is ${kindOf(source)}.`);
  }
  const pieces = [new Uint8Array(requireChunk(source))];
  return () => pieces.pop();
}

/** Reads a source that is still to come. Its failure is thrown when it is read, and not before. */
export function pullLater(coming: Promise<Pull>): Pull {
  let pull: Pull = async () => (await coming)();
  coming.then(
    (arrived) => (pull = arrived),
    () => undefined,
  );
  return (): Eventually<Bytes | undefined> => pull();
}

/** @throws TypeError unless a stream gave bytes. */
export function requireChunk(chunk: unknown): Bytes {
  return requireBytes(chunk, "Each chunk of an upload's stream");
}

function isBlob(value: unknown): value is Blob {
  return ['Blob', 'File'].includes(kindOf(value));
}

function isWebStream(value: unknown): value is ReadableStream<unknown> {
  return typeof value === 'object' && value !== null && 'getReader' in value;
}
