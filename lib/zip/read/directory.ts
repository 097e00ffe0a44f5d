// A ZIP's directory, checked as a whole: each name leads to one place, and each byte to one entry.
// So the file that a receiver reads and approves is the file that is extracted.
import { constants } from 'node:fs';
import type { Entry } from 'yauzl';
import { readingAhead, type Content } from '../content.js';
import { nameDecoder, rawNameOf, type CodePage } from './name-encoding.js';
import { badEntry, parentOf, quoted, safePath } from '../names.js';
import { checkZipLimit, type ZipLimits } from '../options.js';
import { parseDirectory, type ParsedDirectory } from './parser.js';
import {
  DEFLATED,
  DIRECTORY_RECORD_LENGTH,
  DOS_FOLDER,
  HEADER_LENGTH,
  STORED,
  UNIX,
} from '../records.js';

const { S_IFDIR, S_IFIFO, S_IFLNK, S_IFMT, S_IFREG } = constants;
const DARWIN = 19;

/** What is kept of an entry's record. */
export interface ZipEntry {
  /** Safe to put after a folder's path. It has no slash at its end. */
  path: string;
  isDirectory: boolean;
  readonly isExecutable: boolean;
  /** A symbolic link, whose data is its target. */
  readonly isLink: boolean;
  /** The nine permission bits, if the maker has given any. */
  readonly mode: number | undefined;
  /** In milliseconds since 1970. */
  readonly modified: number;
  readonly size: number;
  readonly compressedSize: number;
  readonly isDeflated: boolean;
  readonly checksum: number;
  /** Where its header starts, and where whatever follows it does. */
  readonly offset: number;
  end: number;
  /** Why it can be listed but not read, as the rest of a sentence. */
  readonly obstacle: string | undefined;
}

export interface Directory extends Pick<ParsedDirectory, 'findData'> {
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
): Promise<Directory> {
  const { offset, count, records, findData } = await parseDirectory(readingAhead(content));
  checkZipLimit(limits, 'entries', count);

  const unnamed = [];
  let length = 0;
  for await (const record of records) {
    const { fileNameLength, extraFieldLength, fileCommentLength } = record;
    length += DIRECTORY_RECORD_LENGTH + fileNameLength + extraFieldLength + fileCommentLength;
    checkZipLimit(limits, 'directorySize', length);
    unnamed.push({ entry: entryOf(record), name: rawNameOf(record, isFromUnix(record)) });
  }

  const decode = nameDecoder(
    unnamed.map(({ name }) => name),
    codePage,
  );
  for (const { entry, name } of unnamed) giveName(entry, decode(name));
  const entries = unnamed.map(({ entry }) => entry).filter(({ path }) => path !== '');
  const inPlace = entries.toSorted((a, b) => a.offset - b.offset);
  fence(inPlace, offset);
  return { entries, ...treeOf(inPlace, limits), findData };
}

function isFromUnix({ versionMadeBy }: Entry): boolean {
  return [UNIX, DARWIN].includes(versionMadeBy >> 8);
}

function entryOf(record: Entry): ZipEntry {
  const { externalFileAttributes: attributes, uncompressedSize: size, compressedSize } = record;
  const mode = isFromUnix(record) ? attributes >>> 16 : 0;
  return {
    path: '',
    isDirectory: size === 0 && ((mode & S_IFMT) === S_IFDIR || (attributes & DOS_FOLDER) !== 0),
    isExecutable: (mode & 0o111) !== 0,
    isLink: (mode & S_IFMT) === S_IFLNK,
    mode: mode === 0 ? undefined : mode & 0o777,
    modified: record.getLastModDate().getTime(),
    size,
    compressedSize,
    // Some makers call an empty file deflated, and write no data for it.
    isDeflated: record.compressionMethod === DEFLATED && compressedSize > 0,
    checksum: record.crc32,
    offset: record.relativeOffsetOfLocalHeader,
    end: 0,
    obstacle: obstacleOf(record, mode & S_IFMT),
  };
}

function obstacleOf(record: Entry, type: number): string | undefined {
  const method = record.compressionMethod;
  // What Info-ZIP has read from a pipe is a file with the pipe's mode.
  const wasPiped = type === S_IFIFO && record.uncompressedSize > 0;
  if (![0, S_IFREG, S_IFDIR, S_IFLNK].includes(type) && !wasPiped)
    return 'is a device, a socket or a FIFO.';
  if (record.isEncrypted()) return 'has a ZIP password. Make the ZIP without one.';
  if (method === STORED || method === DEFLATED) return undefined;
  return `is compressed with method ${method}. Make the ZIP with Deflate, which is method 8.`;
}

function giveName(entry: ZipEntry, name: string): void {
  entry.path = safePath(name);
  entry.isDirectory ||= /[/\\]$/.test(name);
  if (entry.isDirectory && entry.size > 0) throw badEntry(name, 'is a folder that has data.');
  if (!entry.isDirectory && entry.path === '') throw badEntry(name, 'is a file with no name.');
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

function treeOf(entries: readonly ZipEntry[], limits: ZipLimits) {
  const files = new Map<string, ZipEntry>();
  const folders = new Set<string>();
  const bothKinds = (path: string) => badEntry(path, 'is both a file and a folder.');

  function addFolder(path: string): void {
    if (path === '' || folders.has(path)) return;
    if (files.has(path)) throw bothKinds(path);
    addFolder(parentOf(path));
    checkZipLimit(limits, 'folders', folders.add(path).size);
  }

  for (const entry of entries) {
    const { path, isDirectory } = entry;
    addFolder(isDirectory ? path : parentOf(path));
    if (isDirectory) continue;
    if (folders.has(path)) throw bothKinds(path);
    if (files.has(path)) throw badEntry(path, 'is in the archive twice.');
    files.set(path, entry);
  }
  return { files, folders };
}
