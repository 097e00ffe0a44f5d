// What a folder holds. All of it is known, and found fit for a ZIP, before any output is made.
import { isUtf8 } from 'node:buffer';
import {
  constants,
  lstatSync,
  readdirSync,
  readlinkSync,
  statSync,
  type BigIntStats,
} from 'node:fs';
import { stat } from 'node:fs/promises';
import { sep } from 'node:path';
import { fault, SealpackError } from '../../errors.js';
import { isSameFile, realPath } from '../../node/fs/identity.js';
import { readHeader } from '../../node/random-access.js';
import { safeTarget } from '../links.js';
import { badEntry, parentOf, quoted, safePath } from '../names.js';
import { pauses } from '../pauses.js';
import type { Described } from '../records.js';
import { exclusion, strayPatterns, type IsExcluded } from './exclude.js';
import type { Links, ZipSettings } from './options.js';

const { S_IFDIR, S_IFLNK, S_IFREG } = constants;
const NOTHING = Buffer.alloc(0);

/** An entry of the ZIP that is to be written. */
export interface Found extends Described {
  /** Its data, or the file that has it. A link's data is its target. */
  readonly source: Buffer | { readonly path: string; readonly stamp: string };
}

export interface Listing {
  /** Sorted by name, with each folder before its content. Extra files come last. */
  readonly entries: Found[];
  /** How many entries the patterns left out. A folder counts as one, since it is not entered. */
  excluded: number;
  /** The names that `links: 'skip'` left out. */
  readonly skipped: string[];
}

/** The file that the package goes to, which may lie in the folder. */
interface Output {
  /** If it is there already. */
  readonly stats: BigIntStats | undefined;
  /** Its path, if it is to be replaced and not written to. */
  readonly replaced: string | undefined;
}

/** It changes when a file is written to or replaced. */
export function stampOf({ ino, size, mtimeNs }: BigIntStats): string {
  return [ino, size, mtimeNs].join();
}

/** @throws `BAD_ARCHIVE` for what a ZIP cannot hold, `SAME_FILE`, or an error of the system. */
export async function scanFolder(
  root: string | undefined,
  settings: ZipSettings,
  output?: Output,
): Promise<Listing> {
  const { links, signal } = settings;
  signal?.throwIfAborted();
  const extras = extraEntries(settings.extraFiles);
  const isExcluded = await exclusion(settings.exclude);
  const listing: Listing = { entries: [], excluded: 0, skipped: [] };
  const { entries } = listing;
  const keptLinks = new Map<string, Buffer>();
  const pause = pauses(signal);

  async function scan(folder: string, prefix: string, ancestors: BigIntStats[]): Promise<void> {
    for (const bytes of readdirSync(folder, 'buffer').sort((a, b) => a.compare(b))) {
      await pause();
      const name = prefix + String(bytes);
      const path = folder + (folder.endsWith(sep) ? '' : sep) + String(bytes);
      if (leavesOut(isExcluded, name, () => statsOf(name, path, links).isDirectory())) {
        listing.excluded++;
        continue;
      }
      checkName(name, isUtf8(bytes));
      const extra = extras.get(name);
      const stats = extra ? lstatSync(path, { bigint: true }) : statsOf(name, path, links);
      if (await isOutput(path, stats, output)) {
        await checkReplaceable(name, path, stats);
      } else if (stats.isDirectory()) {
        if (ancestors.some((ancestor) => isSameFile(ancestor, stats))) {
          throw badEntry(name, 'is a link to a folder that holds it, so following it has no end.');
        }
        entries.push(describe(`${name}/`, S_IFDIR, stats, NOTHING));
        await scan(path, `${name}/`, [...ancestors, stats]);
      } else if (extra) {
        // As if the file were written over: a script stays executable.
        if (stats.isFile()) extras.set(name, { ...extra, mode: modeOf(S_IFREG, stats) });
      } else if (stats.isFile()) {
        entries.push(describe(name, S_IFREG, stats, { path, stamp: stampOf(stats) }));
      } else if (links === 'keep' && stats.isSymbolicLink()) {
        const target = targetOf(path);
        keptLinks.set(name, target);
        entries.push(describe(name, S_IFLNK, stats, target));
      } else if (links === 'skip') {
        listing.skipped.push(name);
      } else {
        throw notAFile(name, stats);
      }
    }
  }

  if (root !== undefined) {
    await scan(root, '', [await stat(root, { bigint: true })]);
    for (const pattern of strayPatterns(settings.exclude, root)) {
      const message = `The pattern ${quoted(pattern)} leaves nothing out. Start it inside the folder.`;
      settings.warn('SEALPACK_PATTERN_IGNORED', message, message);
    }
  }
  for (const extra of extras.values()) entries.push(extra);
  const folders = foldersOf(entries, extras);
  for (const [name, target] of keptLinks) safeTarget(name, target, (path) => folders.has(path));
  return listing;
}

/** Looks at the entry only if a pattern is for folders alone: what is left out may come and go. */
function leavesOut(isExcluded: IsExcluded, name: string, isFolder: () => boolean): boolean {
  const [asFile, asFolder] = [isExcluded(name), isExcluded(`${name}/`)];
  return asFile !== asFolder && isFolder() ? asFolder : asFile;
}

/** Refuses a name that would be read back as another, or not at all. */
function checkName(name: string, isText: boolean): string {
  if (!isText) throw badEntry(name, 'has a name that is not UTF-8. Rename it.');
  if (name.includes('\\')) {
    throw badEntry(name, 'has a backslash in its name, which in a ZIP parts folders. Rename it.');
  }
  return safePath(name);
}

function extraEntries(extraFiles: ZipSettings['extraFiles']): Map<string, Found> {
  const extras = new Map<string, Found>();
  const modified = Date.now();
  for (const [given, source] of extraFiles) {
    const name = checkName(given, !/\p{Surrogate}/u.test(given));
    if (name === '' || given.endsWith('/')) throw badEntry(given, 'is a file with no name.');
    if (extras.has(name)) throw badEntry(name, 'is in "extraFiles" twice.');
    extras.set(name, { name, mode: S_IFREG | 0o644, modified, size: source.length, source });
  }
  return extras;
}

/** Also those that only an extra file's name implies. None may have the name of a file or a link. */
function foldersOf(entries: readonly Found[], extras: ReadonlyMap<string, Found>): Set<string> {
  const folders = new Set<string>();
  for (const { name } of entries) if (name.endsWith('/')) folders.add(name.slice(0, -1));
  for (const name of extras.keys()) {
    for (let path = parentOf(name); path !== ''; path = parentOf(path)) folders.add(path);
  }
  const clash = entries.find(({ name }) => folders.has(name));
  if (!clash) return folders;
  throw badEntry(clash.name, 'would be both a file and a folder. Change the name in "extraFiles".');
}

/** With forward slashes, which Windows gives as backslashes. */
function targetOf(path: string): Buffer {
  return Buffer.from(readlinkSync(path, 'latin1').replaceAll(sep, '/'), 'latin1');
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

function describe(name: string, type: number, stats: BigIntStats, source: Found['source']): Found {
  const size = Buffer.isBuffer(source) ? source.length : Number(stats.size);
  return { name, mode: modeOf(type, stats), modified: Number(stats.mtimeMs), size, source };
}

function modeOf(type: number, { mode }: BigIntStats): number {
  return type | (Number(mode) & 0o777);
}

/** Another hard link of a file that is replaced keeps its content, and is a file like any other. */
async function isOutput(path: string, stats: BigIntStats, output: Output | undefined) {
  if (!output || !isSameFile(stats, output.stats)) return false;
  if (output.replaced === undefined || stats.nlink === 1n) return true;
  return (await realPath(path)) === (await realPath(output.replaced));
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
      ? `is a symbolic link. Set "links" (--links) to follow, skip or keep.`
      : `is a device, a socket or a FIFO. Set "links" (--links) to skip to leave it out.`,
  );
}
