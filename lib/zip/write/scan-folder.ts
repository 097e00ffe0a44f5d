// What a folder holds. All of it is known, and found fit for a ZIP, before any output is made.
import { isUtf8 } from 'node:buffer';
import { constants, lstatSync, readdirSync, statSync, type BigIntStats } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { sep } from 'node:path';
import { fault, SealpackError } from '../../errors.js';
import { readHeader } from '../../node/random-access.js';
import { badEntry, quoted, safePath } from '../names.js';
import type { Links } from '../options.js';
import { pauses } from '../pauses.js';
import type { Described } from '../records.js';

/** A file or a folder, as it was found. */
export interface Found extends Described {
  readonly path: string;
  readonly isDirectory: boolean;
  readonly stamp: string;
}

export interface ScanSettings {
  readonly links: Links;
  /** The file that the package goes to, if it is there already. */
  readonly output: BigIntStats | undefined;
  /** Its path, if it is to be replaced and not written to. */
  readonly replaced: string | undefined;
  readonly signal: AbortSignal | undefined;
}

/** It changes when a file is written to or replaced. */
export function stampOf({ ino, size, mtimeNs }: BigIntStats): string {
  return [ino, size, mtimeNs].join();
}

/**
 * Lists everything under `root`, sorted by name, with each folder before its content.
 *
 * @throws `BAD_ARCHIVE` for what a ZIP cannot hold, `SAME_FILE`, or an error of the system.
 */
export async function scanFolder(root: string, settings: ScanSettings): Promise<Found[]> {
  const { links, output, replaced, signal } = settings;
  const found: Found[] = [];
  const pause = pauses(signal);

  async function scan(folder: string, prefix: string, ancestors: BigIntStats[]): Promise<void> {
    for (const bytes of readdirSync(folder, 'buffer').sort((a, b) => a.compare(b))) {
      await pause();
      const name = checkName(prefix, bytes);
      const path = folder + (folder.endsWith(sep) ? '' : sep) + String(bytes);
      const stats = statsOf(name, path, links);
      if (output && isSame(stats, output) && !(await outlives(path, stats, replaced))) {
        await checkReplaceable(name, path, stats);
      } else if (stats.isFile()) {
        found.push(describe(name, path, stats));
      } else if (stats.isDirectory()) {
        if (ancestors.some((ancestor) => isSame(ancestor, stats))) {
          throw badEntry(name, 'is a link to a folder that holds it, so following it has no end.');
        }
        found.push(describe(`${name}/`, path, stats));
        await scan(path, `${name}/`, [...ancestors, stats]);
      } else if (links !== 'skip') {
        throw notAFile(name, stats);
      }
    }
  }

  await scan(root, '', [await stat(root, { bigint: true })]);
  return found;
}

/** Refuses a name that would be read back as another, or not at all. */
function checkName(prefix: string, bytes: Buffer): string {
  const name = prefix + String(bytes);
  if (!isUtf8(bytes)) throw badEntry(name, 'has a name that is not UTF-8. Rename it.');
  if (name.includes('\\')) {
    throw badEntry(name, 'has a backslash in its name, which in a ZIP parts folders. Rename it.');
  }
  return safePath(name);
}

function statsOf(name: string, path: string, links: Links): BigIntStats {
  const stats = lstatSync(path, { bigint: true });
  if (links !== 'follow' || !stats.isSymbolicLink()) return stats;
  try {
    return statSync(path, { bigint: true });
  } catch (error) {
    throw badEntry(name, 'is a symbolic link that cannot be followed.', error);
  }
}

function describe(name: string, path: string, stats: BigIntStats): Found {
  const isDirectory = stats.isDirectory();
  const type = isDirectory ? constants.S_IFDIR : constants.S_IFREG;
  return {
    name,
    path,
    isDirectory,
    mode: type | (Number(stats.mode) & 0o777),
    modified: Number(stats.mtimeMs),
    size: isDirectory ? 0 : Number(stats.size),
    stamp: stampOf(stats),
  };
}

function isSame(a: BigIntStats, b: BigIntStats): boolean {
  return a.dev === b.dev && a.ino === b.ino;
}

/** Another hard link of a file that is replaced keeps its content, and is a file like any other. */
async function outlives(path: string, stats: BigIntStats, replaced: string | undefined) {
  if (replaced === undefined || stats.nlink === 1n) return false;
  return (await realpath(path)) !== (await realpath(replaced));
}

/** An earlier package may be left out and replaced. Any other file would be lost. */
async function checkReplaceable(name: string, path: string, stats: BigIntStats): Promise<void> {
  if (stats.size === 0n || !stats.isFile()) return;
  await readHeader(path).catch((error: unknown) => {
    if (!(error instanceof SealpackError)) throw error;
    if (error.code !== 'ERR_SEALPACK_NOT_A_PACKAGE') return;
    throw fault(
      'SAME_FILE',
      `The output would replace ${quoted(name)}, a file of the folder. Choose another output.`,
    );
  });
}

function notAFile(name: string, stats: BigIntStats): Error {
  return badEntry(
    name,
    stats.isSymbolicLink()
      ? `is a symbolic link. Set "links" (--links) to follow or skip.`
      : `is a device, a socket or a FIFO. Set "links" (--links) to skip to leave it out.`,
  );
}
