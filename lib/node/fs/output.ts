// What a path means as a place for output: a file to replace whole, or something to write directly.
import { constants, type BigIntStats } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { fault } from '../../errors.js';
import type { Bytes } from '../../util/bytes.js';
import { isSameFile, windowsDevice } from './identity.js';
import { closeSoon, isADirectory } from './input.js';
import { followLinks } from './links.js';
import { stageFile } from './staged-file.js';
import { syncFile, writeAll } from './system-calls.js';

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

export function refuseSameFile(input: BigIntStats, output: BigIntStats | undefined): void {
  const canLoseData = input.isFile() || input.isBlockDevice();
  if (canLoseData && isSameFile(input, output)) {
    throw fault('SAME_FILE', 'The output is the same file as an input. Choose another output.');
  }
}

export async function statIfPresent(path: string): Promise<BigIntStats | undefined> {
  // Most of these refuse `stat`, and a named pipe would take it for its client.
  if (windowsDevice(path)) return undefined;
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
  const device = windowsDevice(path);
  if (device) return { isAtomic: false, open: () => openDirect(device, undefined) };
  const existing = await statIfPresent(path);
  if (input) refuseSameFile(input, existing);
  if (existing?.isDirectory() ?? /[/\\]$/.test(path)) throw isADirectory(path);
  const descriptor = existing?.isFile() ? (await followLinks(path)).descriptor : undefined;
  // Opened again, stdout or stderr would keep its old position, and its next line land on our output.
  if (descriptor?.isOurs && [1, 2].includes(descriptor.fd)) {
    return directTarget((bytes) => writeAll(descriptor.fd, bytes));
  }
  // Behind an open descriptor, such as a shell's `>>`, a new file would lose what the old one holds.
  if (existing && (!existing.isFile() || descriptor)) {
    return { isAtomic: false, open: () => openDirect(path, existing) };
  }
  return { isAtomic: true, open: () => stageFile(path, { existing, content, mode }) };
}

const nothing = () => Promise.resolve();

/** A target that is open already, and stays so. */
export function directTarget(write: Output['write'], commit = nothing): Target {
  return { isAtomic: false, open: () => Promise.resolve({ write, commit, discard: nothing }) };
}

async function openDirect(path: string, stats: BigIntStats | undefined): Promise<Output> {
  const handle = await open(path, stats?.isFile() ? 'a' : constants.O_WRONLY);
  return {
    write: (bytes) => writeAll(handle, bytes),
    async commit() {
      // A disk takes writes into a cache, and reports their failure only to a sync.
      if (stats?.isBlockDevice()) await syncFile(handle.fd);
      await handle.close();
    },
    discard: () => closeSoon(handle, false),
  };
}
