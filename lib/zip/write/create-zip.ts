// A folder as a ZIP: listed and checked first, and then read only as fast as the ZIP is taken.
import { Readable } from 'node:stream';
import { toPath } from '../../node/fs/input.js';
import { joined } from '../joined.js';
import { zipSettings, type CreateZipOptions, type ZipSettings } from './options.js';
import { scanFolder, type Found } from './scan-folder.js';
import { storedSize, writeZip } from './write-zip.js';

/** The bytes of a ZIP. Destroying the stream closes every file. */
export interface ZipStream extends Readable {
  /** The exact length with `compress: false`, and otherwise undefined. */
  readonly size: number | undefined;
}

/**
 * Makes an ordinary ZIP as a stream, in flat memory. Give it to `pipeline`, which destroys it if the
 * other end goes away.
 *
 * @param folder - Names in the ZIP are relative to it. Undefined for a ZIP of `extraFiles` alone.
 * @param options - `exclude`, `extraFiles`, `compress`, `links`, `signal` and `onProgress`.
 * @returns The stream, once the folder is listed and every name has passed. It fails with
 *   `SIZE_MISMATCH` if a file changes after that.
 * @throws `BAD_ARCHIVE` for a link, a device or a name that a ZIP cannot hold, TypeError for wrong
 *   options, or an error of the system.
 * @example
 * const zip = await createZip('skin', { exclude: ['.*'], extraFiles: { 'licence.json': licence } });
 * await pipeline(zip, new EncryptStream({ to, size: zip.size }), response);
 */
export async function createZip(
  folder: string | URL | undefined,
  options: CreateZipOptions = {},
): Promise<ZipStream> {
  const root = folder === undefined ? undefined : toPath(folder, 'folder');
  const settings = zipSettings(options);
  if (root === undefined && options.extraFiles === undefined) {
    throw new TypeError('Give a folder, or "extraFiles".');
  }
  return zipStream((await scanFolder(root, settings)).entries, settings);
}

/** @internal */
export async function zipStream(
  entries: readonly Found[],
  settings: ZipSettings,
): Promise<ZipStream> {
  const { signal, compress } = settings;
  const size = compress ? undefined : await storedSize(entries, signal);
  signal?.throwIfAborted();

  // Unlike Readable.from, this also stops work that has yet to give a byte: a large file's checksum.
  const stop = new AbortController();
  const blocks = joined(writeZip(entries, { ...settings, signal: stop.signal }));
  // A client may leave before the caller has begun to listen, and that must not end the process.
  const abort = () => stream.on('error', () => undefined).destroy(signal?.reason as Error);
  const stream: Readable = new Readable({
    read() {
      blocks.next().then(
        (block) => stream.push(block.done ? null : block.value),
        (error: unknown) => stream.destroy(error as Error),
      );
    },
    destroy(error, done) {
      signal?.removeEventListener('abort', abort);
      stop.abort();
      blocks.return(undefined).then(() => done(error), done);
    },
  });
  signal?.addEventListener('abort', abort);
  return Object.assign(stream, { size });
}
