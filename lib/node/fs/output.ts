import { randomBytes } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { open, readlink, realpath, rename, rm, stat, type FileHandle } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { fault } from '../../errors.js';
import type { Bytes } from '../../util/bytes.js';
import { closeSoon, isADirectory } from './input.js';
import { removeOnExit } from './remove-on-exit.js';

/** Somewhere to write from start to end. Finish with `commit`, or with `discard` after any error. */
export interface Output {
  /** Once it resolves, `bytes` may be reused. */
  write(bytes: Bytes): Promise<void>;
  commit(): Promise<void>;
  discard(): Promise<void>;
}

/** A place for output that has been checked but not yet touched. */
export interface Target {
  /** Whether what is written stays unseen until `commit`. */
  readonly isAtomic: boolean;
  open(): Promise<Output>;
}

// These name a descriptor that is already open, such as a shell's `>>`. Replacing its file would
// lose what it holds.
const DESCRIPTOR = /^\/dev\/(stdout|stderr|fd\/\d+)$|^\/proc\/self\/fd\/\d+$/;

/** Start flushing this often, so that the final sync has little left to wait for. */
const FLUSH_BYTES = 64 * 1024 * 1024;

export function refuseSameFile(input: BigIntStats, output: BigIntStats | undefined): void {
  const canLoseData = input.isFile() || input.isBlockDevice();
  if (canLoseData && input.dev === output?.dev && input.ino === output.ino) {
    throw fault('SAME_FILE', 'The output is the same file as an input. Choose another output.');
  }
}

export async function statIfPresent(path: string): Promise<BigIntStats | undefined> {
  try {
    return await stat(path, { bigint: true });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

/**
 * @param input - The file that is being read, if there is one. It is refused as the output.
 * @param content - Plaintext is for its owner alone. A package keeps the mode of what it replaces.
 * @param mode - Overrides that. The umask applies to it.
 */
export async function pathTarget(
  path: string,
  input: BigIntStats | undefined,
  content: 'plaintext' | 'package',
  mode?: number,
): Promise<Target> {
  const existing = await statIfPresent(path);
  if (input) refuseSameFile(input, existing);
  if (existing?.isDirectory() ?? /[/\\]$/.test(path)) throw isADirectory(path);
  if (existing && (!existing.isFile() || DESCRIPTOR.test(path))) {
    return { isAtomic: false, open: () => openDirect(path, existing.isFile() ? 'a' : 'w') };
  }
  const usual = content === 'plaintext' ? 0o600 : existing && Number(existing.mode & 0o777n);
  return { isAtomic: true, open: () => openAtomic(path, mode ?? usual, mode === undefined) };
}

async function openDirect(path: string, flags: string): Promise<Output> {
  const handle = await open(path, flags);
  return {
    write: (bytes) => writeAll(handle, bytes),
    commit: () => handle.close(),
    discard: () => closeSoon(handle, false),
  };
}

async function openAtomic(
  path: string,
  mode: number | undefined,
  isExact: boolean,
): Promise<Output> {
  const target = await followLinks(path).catch((error: unknown) => {
    throw naming(error, path);
  });
  const temporary = join(dirname(target), `.sealpack-${randomBytes(8).toString('hex')}.tmp`);
  const forget = removeOnExit(temporary);
  const handle = await open(temporary, 'wx', mode).catch((error: unknown) => {
    forget();
    throw naming(error, path);
  });

  let unflushed = 0;
  let flushing = Promise.resolve();
  return {
    async write(bytes) {
      await writeAll(handle, bytes);
      unflushed += bytes.length;
      if (unflushed < FLUSH_BYTES) return;
      unflushed = 0;
      // The system reports a write error to one sync only, so each result is awaited in the end.
      await flushing;
      flushing = handle.datasync().catch(unlessForbidden);
      flushing.catch(() => undefined);
    },

    async commit() {
      await flushing;
      // The umask may have taken bits away. Some file systems have no modes at all.
      if (isExact && mode !== undefined) await handle.chmod(mode).catch(() => undefined);
      await handle.sync().catch(unlessForbidden);
      await handle.close();
      await rename(temporary, target);
      forget();
      await syncDirectory(dirname(target));
    },

    async discard() {
      await closeSoon(handle, true);
      await rm(temporary, { force: true });
      forget();
    },
  };
}

/** Under its permission model, Node forbids every sync. */
function unlessForbidden(error: NodeJS.ErrnoException): void {
  if (error.code !== 'ERR_ACCESS_DENIED') throw error;
}

/** Output goes where a symbolic link points, even if nothing is there yet. The link stays. */
async function followLinks(path: string): Promise<string> {
  // Only the system may resolve "..": after a linked folder, `join` would name another file.
  const folder = await realpath(dirname(path));
  const place = join(folder, basename(path));
  const link = await readlink(place).catch(() => undefined);
  if (link === undefined) return place;
  return followLinks(isAbsolute(link) ? link : folder + sep + link);
}

/** Users know the target's name, not its real folder's or the temporary file's. */
function naming(cause: unknown, path: string): Error {
  const error = cause as Error & { path: string };
  const message = error.message.replace(`'${error.path}'`, () => `'${path}'`);
  return Object.assign(error, { path, message });
}

async function writeAll(handle: FileHandle, bytes: Bytes): Promise<void> {
  for (let offset = 0; offset < bytes.length;) {
    offset += (await handle.write(bytes, offset)).bytesWritten;
  }
}

/** Makes the rename durable where the system can: Windows cannot open a directory. */
async function syncDirectory(path: string): Promise<void> {
  const handle = await open(path, 'r').catch(() => undefined);
  await handle?.sync().catch(() => undefined);
  await handle?.close();
}
