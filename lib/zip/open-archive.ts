// A package whose content is a ZIP: list it, read a file of it, extract it.
import { constants } from 'node:buffer';
import { Readable } from 'node:stream';
import { decryption } from '../core/decrypt.js';
import type { Parsed } from '../core/schema.js';
import { fault } from '../errors.js';
import { nodeBackend } from '../node/backend.js';
import { openPackageWith, type OpenPackage, type Source } from '../node/random-access.js';
import type { DecryptedHeader, Metadata } from '../types.js';
import { abortable } from '../util/async.js';
import { disposable, type Disposes } from '../util/disposable.js';
import { readDirectory, type Directory, type ZipEntry } from './read/directory.js';
import { checkReadable, entryData } from './read/entry-data.js';
import { extract } from './extract/extract.js';
import { optionalCodePage } from './read/name-encoding.js';
import { quoted } from './names.js';
import {
  checkZipLimit,
  refuseIdleLimits,
  zipLimits,
  type ArchiveOptions,
  type ExtractOptions,
  type ZipLimits,
} from './options.js';

/** A file or a folder in an archive. */
export interface ArchiveEntry {
  /** A relative path with forward slashes, and without `.` or `..`. A folder's ends in a slash. */
  readonly name: string;
  /** The extracted size in bytes. Reading the entry gives exactly as many, or fails. */
  readonly size: number;
  readonly isDirectory: boolean;
  readonly modified: Date;
}

/** A package with a ZIP in it, open for reading. */
export interface Archive<M = Metadata> extends Disposes {
  readonly header: DecryptedHeader<M>;
  /** In the ZIP's order. Frozen. */
  readonly entries: readonly ArchiveEntry[];

  /**
   * Reads one file into memory. For a stranger's archive, look at its `size` in `entries` first.
   *
   * @param name - The file's name, exactly as in `entries`.
   * @throws `BAD_ARCHIVE` if it is missing, unsafe or damaged, `LIMIT_EXCEEDED`, or a body error.
   */
  read(name: string): Promise<Buffer>;

  /** A stream of one file. It fails as `read` does, and then never gives the file's last byte. */
  createReadStream(name: string): Readable;

  /**
   * Unpacks everything into a folder, which appears whole or not at all.
   *
   * @param destination - A folder that is not there yet, or is empty. Its parent must exist.
   * @param options - `signal`, `onProgress`, and the folder's `mode`.
   * @throws `BAD_ARCHIVE`, `LIMIT_EXCEEDED`, a body error, or an error of the system, such as
   *   `ENOTEMPTY` or `ENOSPC`.
   */
  extract(destination: string | URL, options?: ExtractOptions): Promise<void>;

  /** Closes the file, if the source was a path. Later reads fail. `await using` calls it. */
  close(): Promise<void>;
}

/**
 * Opens a package whose content is a ZIP. It fetches and verifies the ZIP's directory, and later
 * only the entries that are asked for.
 *
 * @param source - The package: a path, a `file:` URL, bytes, a `Blob` or a `RandomAccessSource`. It
 *   is read on demand, so leave it as it is until `close()`.
 * @param options - `key` or `passphrase`, and what to demand of the package, as for `openPackage`.
 *   For the ZIP: `nameEncoding`, `limits.maxEntries` and `limits.maxExtractedSize`.
 * @returns The archive, with its `header` and `entries`, once no name in it leads outside, no file
 *   is there twice and no entries overlap. Call its `close()` when you are done.
 * @throws `BAD_ARCHIVE` if the content is not one whole ZIP, is unsafe, or needs `nameEncoding`.
 * @throws `LIMIT_EXCEEDED` for too many entries or folders, or too large a directory or package.
 * @throws A header error, such as `NOT_A_PACKAGE`, `NO_MATCHING_KEY` or `UNTRUSTED_SIGNER`, or a body
 *   error, such as `BODY_TAMPERED` or `TRUNCATED` (see `ErrorCode`).
 * @throws TypeError or RangeError for a wrong argument, or an error of the system or of the source.
 * @example
 * const archive = await openArchive('skin.theme', { key, signedBy });
 * try {
 *   const manifest = JSON.parse(await archive.read('manifest.json'));
 *   if (manifest.version === 2) await archive.extract('themes/dark');
 * } finally {
 *   await archive.close();
 * }
 */
export async function openArchive<M = Metadata>(
  source: Source,
  options: ArchiveOptions<Parsed<M>>,
): Promise<Archive<Parsed<M>>> {
  const operation = decryption(nodeBackend, options);
  const { signal } = options;
  const limitsFor = zipLimits(options.limits);
  const others = { ...options, limits: undefined };
  const codePage = optionalCodePage(options.nameEncoding);
  const content = await openPackageWith(operation, source, signal);
  try {
    const limits = limitsFor(content.size);
    refuseIdleLimits(others, limits);
    const directory = await abortable(readDirectory(content, limits, codePage), signal);
    return disposable(archiveOf(content, directory, limits));
  } catch (error) {
    await content.close();
    throw error;
  }
}

function archiveOf<M>(
  content: OpenPackage<M>,
  directory: Directory,
  limits: ZipLimits,
): Omit<Archive<M>, keyof Disposes> {
  let isClosed = false;

  function requireOpen(): void {
    if (isClosed) throw new TypeError('The archive is closed.');
  }

  function fileNamed(name: string): ZipEntry {
    requireOpen();
    const entry = directory.files.get(name);
    if (!entry) throw fault('BAD_ARCHIVE', `The archive has no file ${quoted(name)}.`);
    checkReadable(entry);
    checkZipLimit(limits, 'extractedSize', entry.size);
    return entry;
  }

  async function* dataOf(name: string): AsyncGenerator<Buffer> {
    yield* entryData(directory, content, fileNamed(name));
  }

  return {
    header: content.header,
    entries: Object.freeze(directory.entries.map(publicEntry)),

    async read(name) {
      if (fileNamed(requireName(name)).size > constants.MAX_LENGTH) {
        throw fault(
          'LIMIT_EXCEEDED',
          `${quoted(name)} is too large for a Buffer. Use createReadStream().`,
        );
      }
      const pieces = [];
      for await (const piece of dataOf(name)) pieces.push(piece);
      return Buffer.concat(pieces);
    },

    createReadStream: (name) => Readable.from(dataOf(requireName(name)), { objectMode: false }),

    async extract(destination, options = {}) {
      requireOpen();
      await extract({ directory, content, limits }, destination, options);
    },

    close() {
      isClosed = true;
      return content.close();
    },
  };
}

function publicEntry({ path, size, isDirectory, modified }: ZipEntry): ArchiveEntry {
  const name = isDirectory ? `${path}/` : path;
  return Object.freeze({ name, size, isDirectory, modified: new Date(modified) });
}

function requireName(name: unknown): string {
  if (typeof name === 'string') return name;
  throw new TypeError('"name" must be a string.');
}
