// From a checked directory to a tree on the disk: the folders, then the files, then the links.
//
// Everything is created anew, never opened or entered if it is there. So the file system itself says
// which names collide on it, by case, by Unicode normalisation or by a short name. Every parent is a
// real folder before the first link is made, so nothing can be written through a link.
import {
  chmodSync,
  closeSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  openSync,
  symlinkSync,
  utimesSync,
  writeFile,
  writeFileSync,
} from 'node:fs';
import { sep } from 'node:path';
import { promisify } from 'node:util';
import { codeOf, PathError, withPath } from '../../node/fs/path-errors.js';
import type { Content } from '../content.js';
import { MAX_TARGET_BYTES, safeTarget } from '../links.js';
import { badEntry, checkNameOnThisSystem } from '../names.js';
import { pauses } from '../pauses.js';
import type { Directory } from '../read/directory.js';
import { entryData } from '../read/entry-data.js';
import type { ZipEntry } from '../read/entry.js';
import { syncTree } from './sync.js';

/** Less than this is written on the spot: a trip to the thread pool would take longer. */
const LARGE_WRITE = 256 * 1024;

const writeLater = promisify(writeFile);

interface Job {
  readonly root: string;
  readonly directory: Directory;
  readonly content: Content;
  readonly keepsModes: boolean;
  readonly signal: AbortSignal | undefined;
  readonly onWritten: (length: number) => void;
}

/** Resolves once all of it is on the disk. */
export async function writeTree(job: Job): Promise<void> {
  const { root, directory, keepsModes, signal } = job;
  const { entries, folders } = directory;
  const files = [...directory.files.values()].filter(({ isLink }) => !isLink);
  const links = [...directory.files.values()].filter(({ isLink }) => isLink);
  const modes = keepsModes ? sealedModes(entries) : new Map<string, number>();
  // Full paths are made one at a time: all those of a deep tree would take hundreds of MiB.
  const place = (path: string) => root + sep + path;
  const pause = pauses(signal);

  for (const path of folders) {
    creating(path, () => mkdirSync(place(path), (modes.get(path) ?? 0o777) | 0o700));
    await pause();
  }
  for (const entry of files) {
    const mode = modes.get(entry.path) ?? (entry.isExecutable ? 0o777 : 0o666);
    await makeFile(job, entry, place(entry.path), mode | 0o600);
    await pause();
  }
  for (const entry of links) {
    await makeLink(job, entry, place(entry.path));
    await pause();
  }
  // After those, because each new entry changes its folder's time.
  for (const entry of entries) {
    setTime(place(entry.path), entry);
    await pause();
  }
  await syncTree(
    root,
    files.map(({ path }) => path),
    folders,
    signal,
  );
  // Until now the owner needed every right. Children lose theirs before their parents do.
  for (const [path, mode] of [...modes].sort(([a], [b]) => b.length - a.length)) {
    restrict(place(path), mode, folders.has(path) ? 0o700 : 0o600);
    await pause();
  }
}

function sealedModes(entries: readonly ZipEntry[]): Map<string, number> {
  return new Map(
    entries.flatMap(({ path, mode, isLink }) =>
      mode === undefined || isLink ? [] : [[path, mode]],
    ),
  );
}

async function makeFile(job: Job, entry: ZipEntry, place: string, mode: number): Promise<void> {
  const fd = creating(entry.path, () => openSync(place, 'wx', mode));
  try {
    for await (const piece of entryData(job.content, entry)) {
      await write(fd, piece, place);
      job.onWritten(piece.length);
    }
  } finally {
    closeSync(fd);
  }
}

async function write(fd: number, piece: Buffer, place: string): Promise<void> {
  try {
    if (piece.length < LARGE_WRITE) writeFileSync(fd, piece);
    else await writeLater(fd, piece);
  } catch (error) {
    throw withPath(error, place);
  }
}

async function makeLink(job: Job, entry: ZipEntry, place: string): Promise<void> {
  const { path, size } = entry;
  if (size > MAX_TARGET_BYTES) throw badEntry(path, 'is a symbolic link with too long a target.');
  const pieces = [];
  for await (const piece of entryData(job.content, entry)) pieces.push(piece);
  const target = safeTarget(path, Buffer.concat(pieces), (name) => job.directory.folders.has(name));
  // Windows would take ".. " for "..", and "NUL" for a device.
  checkNameOnThisSystem(target.replace(/(?<=^|\/)\.\.?(?=\/|$)/g, ''));
  try {
    creating(path, () => symlinkSync(target, place));
    // Some stand-ins for Windows report success, and make nothing.
    lstatSync(place);
  } catch (error) {
    if (!['EPERM', 'ENOTSUP', 'ENOSYS', 'ENOENT'].includes(String(codeOf(error)))) throw error;
    const message =
      `No symbolic link can be made here, and the archive has one at ${JSON.stringify(path)}. ` +
      'That takes a file system with links and, on Windows, Developer Mode or an administrator.';
    throw new PathError(message, path, error as Error);
  }
  job.onWritten(size);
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

function setTime(place: string, { modified, isLink }: ZipEntry): void {
  try {
    (isLink ? lutimesSync : utimesSync)(place, new Date(), new Date(modified));
  } catch {
    // A network share may refuse any time, and FAT an early one. The content is what counts.
  }
}

/** Takes back those of the `lent` bits that the sealed mode lacks. */
function restrict(place: string, mode: number, lent: number): void {
  const extra = lent & ~mode;
  if (extra === 0) return;
  try {
    chmodSync(place, lstatSync(place).mode & 0o777 & ~extra);
  } catch (error) {
    // Some file systems have no modes at all.
    if (codeOf(error) !== 'EPERM' && codeOf(error) !== 'ENOTSUP') throw error;
  }
}
