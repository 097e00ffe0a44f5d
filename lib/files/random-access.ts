import { Readable } from 'node:stream';
import { createReader } from '../core/create-reader.js';
import type { HeaderReader } from '../core/header-reader.js';
import { drive } from '../core/machine.js';
import { passMachine } from '../core/open.js';
import { openRandomAccess } from '../core/random-access.js';
import { keyUse, readHeaderBytes, toSource } from '../core/source.js';
import { nodeBackend } from '../crypto/node-backend.js';
import type {
  ByteRange,
  DecryptedHeader,
  DecryptOptions,
  Header,
  RandomAccessSource,
  ReadHeaderOptions,
} from '../types.js';
import { openInput, toPath, type Input, type RegularFile } from './input.js';

type Source = string | URL | Uint8Array | ArrayBuffer | Blob | RandomAccessSource;

/** A package that is open for verified reads at any offset. */
export interface OpenPackage {
  readonly header: DecryptedHeader;
  /** The plaintext's length, proved by the package's last chunk or segment. */
  readonly size: number;
  /** Gives fewer than `length` bytes only at the end of the plaintext. */
  read(offset: number, length: number): Promise<Buffer>;
  createReadStream(range?: ByteRange): Readable;
  close(): Promise<void>;
}

/**
 * Reads and checks a package's header, and reads no further. With `key` or `passphrase` the header
 * is verified in full and has its `privateMetadata`.
 *
 * @example
 * const { metadata } = await readHeader('skin.theme', { flag: 'THEME', signedBy: senderKey });
 */
export async function readHeader(source: Source, options: ReadHeaderOptions = {}): Promise<Header> {
  const reader = createReader(nodeBackend, options, keyUse(options));
  if (!isPath(source)) return headerOf(reader, toSource(source));
  const input = await openInput(toPath(source, 'source'));
  try {
    return await headerOfInput(reader, input);
  } finally {
    await input.close();
  }
}

/** @internal */
export async function headerOfInput(reader: HeaderReader, input: Input): Promise<Header> {
  if (input.file) return headerOf(reader, fileSource(input.file));
  return (await drive(passMachine(reader), input.pieces())).header;
}

/**
 * Opens a package for random access. Each read fetches and verifies only the chunks or segments
 * that it touches.
 *
 * @example
 * const video = await openPackage('film.sealed', { key: privateKey });
 * video.createReadStream({ start: 1e9, end: 1e9 + 999 }).pipe(response);
 */
export async function openPackage(source: Source, options: DecryptOptions): Promise<OpenPackage> {
  const reader = createReader(nodeBackend, options, 'key');
  const input = isPath(source) ? await openInput(toPath(source, 'source')) : undefined;
  try {
    if (input && !input.file) throw new TypeError('Random access needs a regular file.');
    const opened = await openRandomAccess(
      reader,
      input?.file ? fileSource(input.file) : toSource(source),
    );
    return {
      header: opened.header,
      size: opened.size,
      read: async (offset, length) => Buffer.from((await opened.read(offset, length)).buffer),
      createReadStream: (range) => Readable.from(opened.pieces(range), { objectMode: false }),
      async close() {
        opened.close();
        await input?.close();
      },
    };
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

async function headerOf(reader: HeaderReader, source: RandomAccessSource): Promise<Header> {
  return (await reader.accept(await readHeaderBytes(reader, source))).header;
}
