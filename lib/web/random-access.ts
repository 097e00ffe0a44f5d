import { decryption } from '../core/decrypt.js';
import { openRandomAccess, type OpeningOptions, type RandomAccess } from '../core/random-access.js';
import { toSource } from '../core/ranges.js';
import type { Parsed } from '../core/schema.js';
import { webBackend } from '../crypto/web-backend.js';
import type { DecryptOptions, Metadata, RandomAccessSource } from '../types.js';
import type { Bytes } from '../util/bytes.js';
import { streamOf } from '../util/web-streams.js';

/** A package that is open for verified reads at any offset. */
export type OpenPackage<M = Metadata> = RandomAccess<
  Uint8Array<ArrayBuffer>,
  ReadableStream<Uint8Array<ArrayBuffer>>,
  M
>;

/**
 * Opens a package for random access. Each read fetches and verifies only the chunks or segments
 * that it touches.
 *
 * @param source - The package. It is read on demand, so leave it as it is until `close()`.
 * @param options - `key` or `passphrase`, what to demand of the package, and `signal`.
 * @returns The package, once its header and its last chunk or segment are verified.
 * @throws A header error or a body error: see `ErrorCode`.
 * @example
 * const archive = await openPackage(file, { key, signedBy });
 * const directory = await archive.read(archive.size - 65536, 65536);
 */
export async function openPackage<M = Metadata>(
  source: Blob | Uint8Array | ArrayBuffer | RandomAccessSource,
  options: DecryptOptions<Parsed<M>> & OpeningOptions,
): Promise<OpenPackage<Parsed<M>>> {
  const shell = { toData: (bytes: Bytes) => bytes, toStream: streamOf };
  return openRandomAccess(decryption(webBackend, options), toSource(source), shell, options.signal);
}
