// A ZIP that can be read at any offset: list it, read a file of it, extract it. `openArchive` finds
// one in a package, and `readZip` in a stream.
import { constants } from 'node:buffer';
import { Readable } from 'node:stream';
import { fault } from '../errors.js';
import { abortable } from '../util/async.js';
import { disposable, type Disposes } from '../util/disposable.js';
import type { Content } from './content.js';
import { extract } from './extract/extract.js';
import { quoted } from './names.js';
import {
  checkZipLimit,
  refuseIdleLimits,
  zipLimits,
  type ArchiveEntry,
  type ExtractOptions,
  type ReadZipOptions,
  type ZipLimits,
} from './options.js';
import { readDirectory, type Directory } from './read/directory.js';
import { checkReadable, entryData } from './read/entry-data.js';
import type { ZipEntry } from './read/entry.js';
import { optionalCodePage } from './read/name-encoding.js';

/** A ZIP, open for reading. */
export interface ZipArchive extends Disposes {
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
   * Unpacks into a folder, which appears whole or not at all.
   *
   * @param destination - A folder that is not there yet, is empty, or is to be replaced. Its parent must exist.
   * @param options - `replace`, `filter`, `modes`, `links`, `mode`, `signal` and `onProgress`.
   * @throws `BAD_ARCHIVE`, `LIMIT_EXCEEDED`, a body error, `SAME_FILE` for a folder that holds the
   *   package, or an error of the system, such as `ENOTEMPTY` or `ENOSPC`.
   */
  extract(destination: string | URL, options?: ExtractOptions): Promise<void>;

  /** Closes the file behind it, if there is one. Later reads fail. `await using` calls it. */
  close(): Promise<void>;
}

type OpenContent = Content & { close(): Promise<void> };

/**
 * @internal Checks and copies the options now. The function that it gives reads a ZIP's directory,
 * and takes the content over: after an error, that is closed.
 *
 * @param inputs - The paths that the content is read from, which `extract` must not replace.
 */
export function archiveOpener(options: ReadZipOptions, inputs: readonly string[] = []) {
  const { signal } = options;
  const limitsFor = zipLimits(options.limits);
  const others = { ...options, limits: undefined };
  const codePage = optionalCodePage(options.nameEncoding);
  return async (content: OpenContent): Promise<ZipArchive> => {
    try {
      const limits = limitsFor(content.size);
      refuseIdleLimits(others, limits);
      const directory = await abortable(readDirectory(content, limits, codePage, signal), signal);
      return archiveOf(content, directory, limits, inputs);
    } catch (error) {
      await content.close();
      throw error;
    }
  };
}

function archiveOf(
  content: OpenContent,
  directory: Directory,
  limits: ZipLimits,
  inputs: readonly string[],
): ZipArchive {
  const entries = Object.freeze(directory.entries.map(publicEntry));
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
    yield* entryData(content, fileNamed(name));
  }

  return disposable<Omit<ZipArchive, keyof Disposes>>({
    entries,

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
      await extract({ directory, entries, content, limits, inputs }, destination, options);
    },

    close() {
      isClosed = true;
      return content.close();
    },
  });
}

function publicEntry({ path, size, isDirectory, modified }: ZipEntry): ArchiveEntry {
  const name = isDirectory ? `${path}/` : path;
  return Object.freeze({ name, size, isDirectory, modified: new Date(modified) });
}

function requireName(name: unknown): string {
  if (typeof name === 'string') return name;
  throw new TypeError('"name" must be a string.');
}
