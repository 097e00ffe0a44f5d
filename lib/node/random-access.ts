// Reading a part of a package: its header, or any range of its plaintext.
import { Readable } from 'node:stream';
import { decryption, inspection } from '../core/decrypt.js';
import type { Operation } from '../core/operation.js';
import { openRandomAccess, type OpeningOptions, type RandomAccess } from '../core/random-access.js';
import { headerInput, readFromStart, toSource } from '../core/ranges.js';
import type { Parsed } from '../core/schema.js';
import type {
  DecryptedHeader,
  DecryptOptions,
  Header,
  Metadata,
  RandomAccessSource,
  ReadHeaderOptions,
} from '../types.js';
import { abortable } from '../util/async.js';
import { nodeBackend } from './backend.js';
import { openInput, toPath, type Input, type RegularFile } from './fs/input.js';

/** A path, a `file:` URL, or anything else that can be read at an offset. */
export type Source = string | URL | Uint8Array | ArrayBuffer | Blob | RandomAccessSource;

/** A package that is open for verified reads at any offset. */
export type OpenPackage<M = Metadata> = RandomAccess<Buffer, Readable, M>;

/**
 * Reads and checks a package's header, and reads no further.
 *
 * @param source - The package. A path or bytes may be just its start; a `Blob` or a
 *   `RandomAccessSource` must have the length that its header declares, or be that header alone.
 * @param options - What to demand. With `key` or `passphrase` the header is verified in full, and
 *   has its `privateMetadata`.
 * @returns The header.
 * @throws A header error (see `ErrorCode`), `SIZE_MISMATCH`, or an error of the system.
 * @example
 * const { metadata } = await readHeader('skin.theme', { flag: 'THEME', signedBy: senderKey });
 */
export async function readHeader<M = Metadata>(
  source: Source,
  options: ReadHeaderOptions<Parsed<M>> = {},
): Promise<Header<Parsed<M>>> {
  const operation = inspection(nodeBackend, options);
  if (!isPath(source)) {
    const { reader, packageLength } = headerInput(source, options.limits);
    return (await operation(reader, { packageLength, mayBeHeaderAlone: true })).header;
  }
  const input = await openInput(toPath(source, 'source'));
  try {
    return await headerOfInput(operation, input);
  } finally {
    await input.close();
  }
}

/** @internal A regular file's own reader stays at its start. */
export async function headerOfInput<H>(operation: Operation<H>, input: Input): Promise<H> {
  const reader = input.file ? readFromStart(fileSource(input.file)) : input.reader;
  return (await operation(reader)).header;
}

/**
 * Opens a package for random access. Each read fetches and verifies only the chunks or segments
 * that it touches. The plaintext of up to four of them stays cached until `close()`.
 *
 * @param source - The package. It is read on demand, so leave it as it is until `close()`.
 * @param options - `key` or `passphrase`, what to demand of the package, and `signal`, which
 *   stops only the opening.
 * @returns The package, once its header and its last chunk or segment are verified.
 * @throws A header error or a body error (see `ErrorCode`), or an error of the system.
 * @example
 * const video = await openPackage('film.sealed', { key, signedBy });
 * video.createReadStream({ start: 1e9, end: 1e9 + 999 }).pipe(response);
 */
export async function openPackage<M = Metadata>(
  source: Source,
  options: DecryptOptions<Parsed<M>> & OpeningOptions,
): Promise<OpenPackage<Parsed<M>>> {
  return openPackageWith(decryption(nodeBackend, options), source, options.signal);
}

/** @internal */
export async function openPackageWith<M>(
  operation: Operation<DecryptedHeader<M>>,
  source: Source,
  signal?: AbortSignal,
): Promise<OpenPackage<M>> {
  const input = isPath(source)
    ? await abortable(openInput(toPath(source, 'source')), signal, (late) => late.close())
    : undefined;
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
