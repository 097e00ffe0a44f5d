import { createReader } from '../core/create-reader.js';
import { openRandomAccess } from '../core/random-access.js';
import { toSource } from '../core/source.js';
import { webBackend } from '../crypto/web-backend.js';
import type { Bytes } from '../format/bytes.js';
import type { ByteRange, DecryptedHeader, DecryptOptions, RandomAccessSource } from '../types.js';

/** A package that is open for verified reads at any offset. */
export interface OpenPackage {
  readonly header: DecryptedHeader;
  /** The plaintext's length, proved by the package's last chunk or segment. */
  readonly size: number;
  /** Gives fewer than `length` bytes only at the end of the plaintext. */
  read(offset: number, length: number): Promise<Uint8Array<ArrayBuffer>>;
  createReadStream(range?: ByteRange): ReadableStream<Uint8Array<ArrayBuffer>>;
  close(): Promise<void>;
}

/**
 * Opens a package for random access. Each read fetches and verifies only the chunks or segments
 * that it touches.
 *
 * @example
 * const archive = await openPackage(file, { key });
 * const directory = await archive.read(archive.size - 65536, 65536);
 */
export async function openPackage(
  source: Blob | Uint8Array | ArrayBuffer | RandomAccessSource,
  options: DecryptOptions,
): Promise<OpenPackage> {
  const reader = createReader(webBackend, options, 'key');
  const opened = await openRandomAccess(reader, toSource(source));
  return {
    header: opened.header,
    size: opened.size,
    read: (offset, length) => opened.read(offset, length),
    createReadStream: (range) => streamOf(opened.pieces(range)),
    close() {
      opened.close();
      return Promise.resolve();
    },
  };
}

function streamOf(pieces: AsyncIterator<Bytes>): ReadableStream<Bytes> {
  return new ReadableStream<Bytes>(
    {
      async pull(controller) {
        const next = await pieces.next();
        if (next.done) controller.close();
        else controller.enqueue(next.value);
      },
    },
    { highWaterMark: 0 },
  );
}
