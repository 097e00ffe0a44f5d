// What a record of the directory means: the entry's kind, mode and time, as real tools state them.
import { constants } from 'node:fs';
import {
  DEFLATE64,
  DEFLATED,
  DOS_FOLDER,
  MAX_32,
  STORED,
  UNIX,
  UNIX_TIME_FIELD,
} from '../records.js';
import type { DirectoryRecord } from './parser.js';

const { S_IFDIR, S_IFLNK, S_IFMT, S_IFREG } = constants;
/** Character and block devices, sockets and FIFOs. Node lacks some of their names on Windows. */
const DEVICES = [0o020000, 0o060000, 0o140000, 0o010000];
const DARWIN = 19;
const SLASH = 0x2f;
const PASSWORD_FLAG = 0x1;
const [NTFS_FIELD, OLD_UNIX_FIELD] = [0x000a, 0x5855];
const MS_FROM_1601_TO_1970 = 11_644_473_600_000;

/** What is kept of an entry's record. */
export interface ZipEntry {
  /** Safe to put after a folder's path. It has no slash at its end. */
  path: string;
  isDirectory: boolean;
  readonly isExecutable: boolean;
  /** A symbolic link, whose data is its target. */
  isLink: boolean;
  /** The nine permission bits, if the maker has given any. */
  readonly mode: number | undefined;
  /** In milliseconds since 1970. */
  readonly modified: number;
  readonly size: number;
  readonly compressedSize: number;
  readonly method: number;
  readonly checksum: number;
  /** Where its header starts, and where whatever follows it does. */
  readonly offset: number;
  end: number;
  /** Why it can be listed but not read, as the rest of a sentence. */
  obstacle: string | undefined;
}

export function isFromUnix({ host }: DirectoryRecord): boolean {
  return host === UNIX || host === DARWIN;
}

/** It has no path yet, and is a file until its name and the other entries are known. */
export function entryOf(record: DirectoryRecord): ZipEntry {
  const { size, compressedSize, checksum, offset } = record;
  const mode = modeOf(record);
  return {
    path: '',
    isDirectory: false,
    isExecutable: (mode & 0o111) !== 0,
    isLink: (mode & S_IFMT) === S_IFLNK,
    mode: mode === 0 ? undefined : mode & 0o777,
    modified: timeOf(record),
    size,
    compressedSize,
    // Some makers call an empty file deflated, and write no data for it.
    method: compressedSize === 0 ? STORED : record.method,
    checksum,
    offset,
    end: 0,
    obstacle: obstacleOf(record, mode & S_IFMT),
  };
}

/** Whether its attributes call it a folder. A Unix mode knows better than the bit of DOS. */
export function hasFolderMark(record: DirectoryRecord): boolean {
  const { attributes } = record;
  if (attributes === MAX_32 || ((attributes >>> 16) & S_IFMT) === S_IFREG) return false;
  const type = modeOf(record) & S_IFMT;
  return type === S_IFDIR || (type === 0 && (attributes & DOS_FOLDER) !== 0);
}

/**
 * 0 if there is none. A type that Unix lacks is no mode: Maven writes -1 for "unknown". Nor is a
 * file's on a name that ends in a slash, since nobody could enter such a folder.
 */
function modeOf(record: DirectoryRecord): number {
  const mode = isFromUnix(record) ? record.attributes >>> 16 : 0;
  const fileTypes = record.name.at(-1) === SLASH ? [] : [S_IFREG, S_IFLNK, ...DEVICES];
  return [0, S_IFDIR, ...fileTypes].includes(mode & S_IFMT) ? mode : 0;
}

function obstacleOf({ flags, method, size }: DirectoryRecord, type: number): string | undefined {
  // With data it is a file: Info-ZIP gives what it has read from stdin the mode of stdin.
  if (DEVICES.includes(type) && size === 0) return 'is a device, a socket or a FIFO.';
  if (flags & PASSWORD_FLAG) return 'has a ZIP password. Make the ZIP without one.';
  if ([STORED, DEFLATED, DEFLATE64].includes(method)) return undefined;
  return `is compressed with method ${method}. Make the ZIP with Deflate, which is method 8.`;
}

/** From the best field that is there. Only the time of DOS depends on the reader's time zone. */
function timeOf({ extraFields, dosDate, dosTime }: DirectoryRecord): number {
  const year = 1980 + (dosDate >> 9);
  // The top bit means before 1970 to some makers, and after 2038 to others.
  const unixTime = (field: Buffer, at: number) =>
    1000 * (year >= 2038 ? field.readUInt32LE(at) : field.readInt32LE(at));

  const ntfs = extraFields.get(NTFS_FIELD);
  // Tag 1, of 24 bytes, starts with this time in tenths of a microsecond. 0 is "unknown".
  const ticks = ntfs?.length === 32 && ntfs.readUInt32LE(4) === 0x180001 && ntfs.readBigInt64LE(8);
  if (ticks) return Number(ticks / 10_000n) - MS_FROM_1601_TO_1970;

  // Info-ZIP: a bit says that the time follows.
  const unix = extraFields.get(UNIX_TIME_FIELD);
  if (unix && unix.length >= 5 && unix.readUInt8() & 1) return unixTime(unix, 1);

  // macOS: it follows the time of access.
  const oldUnix = extraFields.get(OLD_UNIX_FIELD);
  if (oldUnix && oldUnix.length >= 8 && unixTime(oldUnix, 4) !== 0) return unixTime(oldUnix, 4);

  const [month, day] = [(dosDate >> 5) & 15, dosDate & 31];
  const [hour, minute, second] = [dosTime >> 11, (dosTime >> 5) & 63, (dosTime & 31) * 2];
  return new Date(year, month - 1, day, hour, minute, second).getTime();
}
