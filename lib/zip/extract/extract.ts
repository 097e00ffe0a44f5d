// From a checked directory to a folder on disk.
//
// Nothing here creates a link, and everything is created anew, never opened or entered if it is
// there. So the file system itself says which names collide on it, by case, by Unicode
// normalisation or by a short name, and no entry can be written through another.
import { closeSync, mkdirSync, openSync, utimesSync, writeFile, writeFileSync } from 'node:fs';
import { sep } from 'node:path';
import { promisify } from 'node:util';
import { toPath } from '../../node/fs/input.js';
import { optionalFunction, requireInteger, requireOptions } from '../../util/arguments.js';
import { readingAhead, type Content } from '../content.js';
import type { Directory, ZipEntry } from '../read/directory.js';
import { checkReadable, entryData } from '../read/entry-data.js';
import { badEntry, checkNameOnThisSystem } from '../names.js';
import {
  checkZipLimit,
  refuseIdleLimits,
  type ExtractOptions,
  type ZipLimits,
} from '../options.js';
import { pauses } from '../pauses.js';
import { fillFolder, folderDestination } from '../../node/fs/staged-folder.js';
import { syncTree } from './sync.js';
import { codeOf, withPath } from '../../node/fs/path-errors.js';

/** Less than this is written on the spot: a trip to the thread pool would take longer. */
const LARGE_WRITE = 256 * 1024;

const writeLater = promisify(writeFile);

/** The work behind `Archive.extract`. */
export async function extract(
  { directory, content, limits }: { directory: Directory; content: Content; limits: ZipLimits },
  destination: unknown,
  options: ExtractOptions,
): Promise<void> {
  const target = toPath(destination, 'destination');
  requireOptions(options);
  refuseIdleLimits(options, limits);
  const { signal, mode } = options;
  const onProgress = optionalFunction(options.onProgress, 'onProgress');
  if (mode !== undefined) requireInteger(mode, 'mode', 0o7777);
  signal?.throwIfAborted();

  // All that the directory can tell is checked before anything is written. No entry then gives
  // more than it has declared.
  const { entries } = directory;
  for (const entry of entries) {
    checkReadable(entry);
    checkNameOnThisSystem(entry.path);
  }
  const total = entries.reduce((sum, { size }) => sum + size, 0);
  checkZipLimit(limits, 'extractedSize', total);

  let bytes = 0;
  function onWritten(length: number): void {
    signal?.throwIfAborted();
    bytes += length;
    onProgress?.({ bytes, total });
  }
  await fillFolder(await folderDestination(target, false, []), { mode, signal }, (root) =>
    writeTree(root, directory, readingAhead(content, signal), { signal, onWritten }),
  );
}

interface Watcher {
  readonly signal: AbortSignal | undefined;
  readonly onWritten: (length: number) => void;
}

async function writeTree(
  root: string,
  directory: Directory,
  content: Content,
  { signal, onWritten }: Watcher,
): Promise<void> {
  const { entries, files, folders } = directory;
  const place = (path: string) => root + sep + path;
  const pause = pauses(signal);

  for (const path of folders) {
    creating(path, () => mkdirSync(place(path)));
    await pause();
  }
  for (const [path, entry] of files) {
    const mode = entry.isExecutable ? 0o777 : 0o666;
    const fd = creating(path, () => openSync(place(path), 'wx', mode));
    try {
      for await (const piece of entryData(directory, content, entry)) {
        await write(fd, piece, place(path));
        onWritten(piece.length);
      }
    } finally {
      closeSync(fd);
    }
    await pause();
  }
  // Last, because each new file changes its folder's time.
  for (const entry of entries) {
    setTime(place(entry.path), entry);
    await pause();
  }
  await syncTree([...files.keys()].map(place), [...folders, ''].map(place), signal);
}

function creating<T>(path: string, create: () => T): T {
  try {
    return create();
  } catch (error) {
    switch (codeOf(error)) {
      case 'EEXIST':
        throw badEntry(
          path,
          'has a name that this file system takes for that of another entry.',
          error,
        );
      case 'ENAMETOOLONG':
      case 'EILSEQ':
      case 'EINVAL':
        throw badEntry(path, 'has a name that this file system cannot hold.', error);
      default:
        throw error;
    }
  }
}

async function write(fd: number, piece: Buffer, path: string): Promise<void> {
  try {
    if (piece.length < LARGE_WRITE) writeFileSync(fd, piece);
    else await writeLater(fd, piece);
  } catch (error) {
    throw withPath(error, path);
  }
}

function setTime(path: string, { modified }: ZipEntry): void {
  try {
    utimesSync(path, new Date(), new Date(modified));
  } catch {
    // A network share may refuse any time, and FAT an early one. The content is what counts.
  }
}
