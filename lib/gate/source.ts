// Where a package comes from, in the kinds that every runtime has.
import { kindOf } from '../util/arguments.js';
import { requireBytes, viewOf } from '../util/bytes.js';
import { isThenable, isWebStream, StreamReader, type Cursor } from '../util/stream-reader.js';
import { cutOff } from './deadlines.js';

/** A package that is not the whole body of its request. */
export type PortableSource = ReadableStream<Uint8Array> | Blob | Uint8Array | ArrayBuffer;

/** A source that a gate is reading. Closing it is left to its owner: that might close the request. */
export type OpenSource = Pick<StreamReader, 'pull' | 'release'>;

/** Reads a stream of a client's bytes. One that fails is an upload that broke off. */
export function uploadReader(cursor: Cursor): StreamReader {
  return new StreamReader(cursor, {
    toBytes: (chunk) => requireBytes(chunk, "Each chunk of an upload's stream"),
    explain: (cause) => cutOff({ cause }),
  });
}

/** The error for a request whose body is gone before the gate gets it. */
export function alreadyRead(): TypeError {
  return new TypeError('The request was already read, as by a body parser.');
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

/** @throws TypeError unless `source` is a {@link PortableSource}, and for a stream that is locked. */
export function openPortable(source: unknown): OpenSource {
  if (isBlob(source)) return openPortable(source.stream());
  if (isWebStream(source)) return uploadReader(source.getReader());
  const bytes = viewOf(source);
  if (!bytes) {
    throw new TypeError(`"source" must be a stream, a Blob or bytes; it is ${kindOf(source)}.`);
  }
  const pieces = [new Uint8Array(bytes)];
  return { pull: () => pieces.pop(), release: () => undefined };
}

function isBlob(value: unknown): value is Blob {
  return ['Blob', 'File'].includes(kindOf(value));
}
