// A ZIP's directory, checked as a whole: each name leads to one place, and each byte to one entry.
// So the file that a receiver reads and approves is the file that is extracted.
import { createHash } from 'node:crypto';
import { readingAhead, type Content } from '../content.js';
import { badEntry, parentOf, quoted, safePath } from '../names.js';
import { checkZipLimit, type ZipLimits } from '../options.js';
import { pauses } from '../pauses.js';
import { HEADER_LENGTH } from '../records.js';
import { entryData } from './entry-data.js';
import { entryOf, hasFolderMark, isFromUnix, type ZipEntry } from './entry.js';
import { findDirectory } from './find-directory.js';
import { nameDecoder, rawNameOf, type CodePage } from './name-encoding.js';
import { directoryRecords } from './parser.js';

export interface Directory {
  /** In the order of the ZIP's directory. */
  readonly entries: readonly ZipEntry[];
  /** By path, in the order of their data. */
  readonly files: ReadonlyMap<string, ZipEntry>;
  /** Also those that are only implied by a path. Each comes after its parent. */
  readonly folders: ReadonlySet<string>;
}

/** @throws `BAD_ARCHIVE`, `LIMIT_EXCEEDED`, or an error of `content`. */
export async function readDirectory(
  content: Content,
  limits: ZipLimits,
  codePage: CodePage | undefined,
  signal: AbortSignal | undefined,
): Promise<Directory> {
  const place = await findDirectory(content);
  checkZipLimit(limits, 'entries', place.count);

  const unnamed = [];
  const marked = [];
  let length = 0;
  for await (const record of directoryRecords(readingAhead(content), place)) {
    checkZipLimit(limits, 'entries', unnamed.length + 1);
    checkZipLimit(limits, 'directorySize', (length += record.length));
    const entry = entryOf(record);
    unnamed.push({ entry, name: rawNameOf(record, isFromUnix(record)) });
    if (hasFolderMark(record)) marked.push(entry);
  }

  const decode = nameDecoder(
    unnamed.map(({ name }) => name),
    codePage,
  );
  for (const { entry, name } of unnamed) giveName(entry, decode(name));
  const all = unnamed.map(({ entry }) => entry);
  const folders = foldersOf(all, marked, limits);
  if (all.some(({ path, isDirectory }) => path === '' && !isDirectory)) {
    throw badEntry('', 'is a file with no name.');
  }

  const entries = all.filter(({ path }) => path !== '');
  const inPlace = entries.toSorted((a, b) => a.offset - b.offset);
  fence(inPlace, place.start);
  const files = filesOf(inPlace, folders);
  const isFirst = (entry: ZipEntry) => entry.isDirectory || files.get(entry.path) === entry;
  const doubled = new Set(entries.filter((entry) => !isFirst(entry)).map(({ path }) => path));
  const copies = inPlace.filter(({ path }) => doubled.has(path));
  await checkCopies(copies, readingAhead(content), limits, pauses(signal));
  return { entries: entries.filter(isFirst), files, folders };
}

/** A slash at its end makes a folder, whatever the mode says. */
function giveName(entry: ZipEntry, name: string): void {
  entry.path = safePath(name);
  if (!/[/\\]$/.test(name)) return;
  if (entry.size > 0) throw badEntry(name, 'is a folder that has data.');
  Object.assign(entry, { isDirectory: true, isLink: false, obstacle: undefined });
}

/**
 * Some makers leave out a folder's slash, and only mark it in its attributes. Others put that mark
 * on files with data too. In their ZIPs an empty entry is a file, unless something lies in it.
 * This settles `isDirectory` for the `marked` entries.
 */
function foldersOf(all: readonly ZipEntry[], marked: readonly ZipEntry[], limits: ZipLimits) {
  const folders = new Set<string>();
  const isKnown = (path: string) => path === '' || folders.has(path);
  function add(path: string): void {
    if (isKnown(path)) return;
    add(parentOf(path));
    checkZipLimit(limits, 'folders', folders.add(path).size);
  }

  for (const { path, isDirectory } of all) add(isDirectory ? path : parentOf(path));
  const marksFiles = marked.some(({ size }) => size > 0);
  for (const entry of marked) {
    if (entry.size > 0 || (marksFiles && !isKnown(entry.path))) continue;
    entry.isDirectory = true;
    add(entry.path);
  }
  return folders;
}

function filesOf(entries: readonly ZipEntry[], folders: ReadonlySet<string>) {
  const files = new Map<string, ZipEntry>();
  for (const entry of entries) {
    const { path, isDirectory } = entry;
    if (isDirectory) continue;
    if (folders.has(path)) throw badEntry(path, 'is both a file and a folder.');
    const first = files.get(path);
    if (!first) files.set(path, entry);
    else if (!mayBeCopy(first, entry)) throw twice(entry);
  }
  return files;
}

/**
 * A file may be there more than once, if it makes no difference which one is taken. The bytes
 * themselves are compared, since a checksum can be made to fit.
 */
async function checkCopies(
  copies: readonly ZipEntry[],
  content: Content,
  limits: ZipLimits,
  pause: () => Promise<void>,
) {
  const total = copies.reduce((sum, { size }) => sum + size, 0);
  checkZipLimit(limits, 'extractedSize', total);
  const digests = new Map<string, string>();
  for (const entry of copies) {
    const hash = createHash('sha256');
    for await (const piece of entryData(content, entry)) {
      hash.update(piece);
      await pause();
    }
    const digest = hash.digest('base64');
    if ((digests.get(entry.path) ?? digest) !== digest) throw twice(entry);
    digests.set(entry.path, digest);
  }
}

function mayBeCopy(first: ZipEntry, second: ZipEntry): boolean {
  const traits = ['size', 'checksum', 'isLink', 'isExecutable'] as const;
  return !first.obstacle && !second.obstacle && traits.every((key) => first[key] === second[key]);
}

function twice({ path }: ZipEntry): Error {
  return badEntry(path, 'is in the archive twice, and the two are not the same file.');
}

/** Ends each entry where the next one starts. Entries that share data are how a ZIP bomb is built. */
function fence(inPlace: readonly ZipEntry[], directoryOffset: number): void {
  for (const [index, entry] of inPlace.entries()) {
    const next = inPlace[index + 1];
    entry.end = next?.offset ?? directoryOffset;
    if (entry.offset + HEADER_LENGTH + entry.compressedSize > entry.end) {
      throw badEntry(entry.path, `overlaps ${next ? quoted(next.path) : "the ZIP's directory"}.`);
    }
  }
}
