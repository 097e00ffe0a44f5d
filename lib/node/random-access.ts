// Reading a part of a package: its header, or any range of its plaintext.
import { Readable } from 'node:stream';
import { decryption, inspection } from '../core/decrypt.js';
import type { Operation } from '../core/operation.js';
import { openRandomAccess, type RandomAccess } from '../core/random-access.js';
import { headerInput, readFromStart, toSource } from '../core/ranges.js';
import type {
  DecryptedHeader,
  DecryptOptions,
  Header,
  RandomAccessSource,
  ReadHeaderOptions,
} from '../types.js';
import { nodeBackend } from './backend.js';
import { openInput, toPath, type Input, type RegularFile } from './fs/input.js';

/** A path, a `file:` URL, or anything else that can be read at an offset. */
export type Source = string | URL | Uint8Array | ArrayBuffer | Blob | RandomAccessSource;

/** A package that is open for verified reads at any offset. */
export type OpenPackage = RandomAccess<Buffer, Readable>;

/**
 * Reads and checks a package's header, and reads no further.
 *
 * @param source - The package, or its start.
 * @param options - What to demand. With `key` or `passphrase` the header is verified in full, and
 *   has its `privateMetadata`.
 * @returns The header.
 * @throws A header error (see `ErrorCode`), or an error of the system.
 * @example
 * const { metadata } = await readHeader('skin.theme', { flag: 'THEME', signedBy: senderKey });
 */
export async function readHeader(source: Source, options: ReadHeaderOptions = {}): Promise<Header> {
  const operation = inspection(nodeBackend, options);
  if (!isPath(source)) return (await operation(headerInput(source, options.limits))).header;
  const input = await openInput(toPath(source, 'source'));
  try {
    return await headerOfInput(operation, input);
  } finally {
    await input.close();
  }
}

/** @internal A regular file's own reader stays at its start. */
export async function headerOfInput(operation: Operation<Header>, input: Input): Promise<Header> {
  const reader = input.file ? readFromStart(fileSource(input.file)) : input.reader;
  return (await operation(reader)).header;
}

/**
 * Opens a package for random access. Each read fetches and verifies only the chunks or segments
 * that it touches.
 *
 * @param source - The package. It is read on demand, so leave it as it is until `close()`.
 * @param options - `key` or `passphrase`, and what to demand of the package.
 * @returns The package, once its header and its last chunk or segment are verified.
 * @throws A header error or a body error (see `ErrorCode`), or an error of the system.
 * @example
 * const video = await openPackage('film.sealed', { key, signedBy });
 * video.createReadStream({ start: 1e9, end: 1e9 + 999 }).pipe(response);
 */
export async function openPackage(source: Source, options: DecryptOptions): Promise<OpenPackage> {
  return openPackageWith(decryption(nodeBackend, options), source);
}

/** @internal */
export async function openPackageWith(
  operation: Operation<DecryptedHeader>,
  source: Source,
  signal?: AbortSignal,
): Promise<OpenPackage> {
  const input = isPath(source) ? await openInput(toPath(source, 'source')) : undefined;
  try {
    if (input && !input.file) throw new TypeError('Random access needs a regular file.');
    const shell = {
      toData: (bytes: Uint8Array<ArrayBuffer>) => Buffer.from(bytes.buffer),
      toStream: (pieces: AsyncIterable<Uint8Array>) => Readable.from(pieces, { objectMode: false }),
      close: () => input?.close(),
    };
    const ranges = input?.file ? fileSource(input.file) : toSource(source);
    return await openRandomAccess(operation, ranges, shell, signal);
  } catch (error) {
    await input?.close();
    throw error;
  }
}

function isPath(source: Source): source is string | URL {
  return typeof source === 'string' || source instanceof URL;
}

function fileSource(file: RegularFile): RandomAccessSource {
  return { size: file.size, read: (at, length) => file.readInto(new Uint8Array(length), at) };
}
