// The records of a ZIP, as they are written. Sections are those of PKWARE's APPNOTE.TXT.
import { constants } from 'node:fs';

export const STORED = 0;
export const DEFLATED = 8;
export const DEFLATE64 = 9;
/** The system that made an entry, in the upper byte of "version made by". */
export const UNIX = 3;
export const DOS_FOLDER = 0x10;
export const UTF8_FLAG = 0x800;
/** The fixed parts of an entry's own header, and of its record in the directory. */
export const HEADER_LENGTH = 30;
export const DIRECTORY_RECORD_LENGTH = 46;

const DESCRIPTOR_FLAG = 0x8;
const [VERSION, ZIP64_VERSION] = [20, 45];
const MADE_BY = (UNIX << 8) | ZIP64_VERSION;
export const [ZIP64_FIELD, UNIX_TIME_FIELD] = [0x0001, 0x5455];
/** In a field, these say that the value is in a ZIP64 record. */
export const [MAX_16, MAX_32] = [0xffff, 0xffffffff];
/** Deflate can make data a little longer, and the header is written before that is known. */
const ZIP64_SIZE = 0xff000000;
const NOTHING = Buffer.alloc(0);

/** What the records say of an entry. */
export interface Described {
  /** A folder's ends in a slash. */
  readonly name: string;
  readonly mode: number;
  /** In milliseconds since 1970. */
  readonly modified: number;
  readonly size: number;
}

/** How an entry's data is written. */
export interface Packing {
  readonly method: number;
  /** Whether the next two are known only after the data, and follow it in a descriptor. */
  readonly hasDescriptor: boolean;
  checksum: number;
  compressedSize: number;
}

type Field = readonly [width: 1 | 2 | 4 | 8, value: number];

/** 4.3.7: what comes before an entry's data. */
export function entryHeader(entry: Described, packing: Packing): Buffer {
  const size = packing.hasDescriptor ? 0 : entry.size;
  const isLarge = entry.size >= ZIP64_SIZE;
  const zip64 = isLarge ? [size, packing.compressedSize] : [];
  const name = Buffer.from(entry.name);
  const extra = extraFields(entry, zip64);
  return encode(
    [
      [4, 0x04034b50],
      ...sharedFields(entry, packing, isLarge),
      [4, isLarge ? MAX_32 : packing.compressedSize],
      [4, isLarge ? MAX_32 : size],
      [2, name.length],
      [2, extra.length],
    ],
    name,
    extra,
  );
}

/** 4.3.9: what comes after the data, if its header could not tell all. */
export function dataDescriptor({ size }: Described, packing: Packing): Buffer {
  const width = size >= ZIP64_SIZE ? 8 : 4;
  return encode([
    [4, 0x08074b50],
    [4, packing.checksum],
    [width, packing.compressedSize],
    [width, size],
  ]);
}

/** 4.3.12: an entry in the directory. `offset` is that of its header. */
export function directoryRecord(entry: Described, packing: Packing, offset: number): Buffer {
  const isZip64 = entry.size >= ZIP64_SIZE || offset >= MAX_32;
  const name = Buffer.from(entry.name);
  const extra = extraFields(entry, isZip64 ? [entry.size, packing.compressedSize, offset] : []);
  const isFolder = (entry.mode & constants.S_IFMT) === constants.S_IFDIR;
  return encode(
    [
      [4, 0x02014b50],
      [2, MADE_BY],
      ...sharedFields(entry, packing, isZip64),
      [4, isZip64 ? MAX_32 : packing.compressedSize],
      [4, isZip64 ? MAX_32 : entry.size],
      [2, name.length],
      [2, extra.length],
      [2, 0], // the comment's length
      [2, 0], // the disk
      [2, 0], // internal attributes
      [2, isFolder ? DOS_FOLDER : 0],
      [2, entry.mode],
      [4, isZip64 ? MAX_32 : offset],
    ],
    name,
    extra,
  );
}

/** 4.3.14 to 4.3.16: what follows a directory of `count` records. */
export function directoryEnd(count: number, offset: number, length: number): Buffer {
  const end = encode([
    [4, 0x06054b50],
    [4, 0], // the disks
    [2, Math.min(count, MAX_16)],
    [2, Math.min(count, MAX_16)],
    [4, Math.min(length, MAX_32)],
    [4, Math.min(offset, MAX_32)],
    [2, 0], // the comment's length
  ]);
  if (count < MAX_16 && offset + length < MAX_32) return end;

  const locator = encode([
    [4, 0x07064b50],
    [4, 0],
    [8, offset + length],
    [4, 1],
  ]);
  return encode(
    [
      [4, 0x06064b50],
      [8, 44], // the length of the rest
      [2, MADE_BY],
      [2, ZIP64_VERSION],
      [8, 0], // the disks
      [8, count],
      [8, count],
      [8, length],
      [8, offset],
    ],
    locator,
    end,
  );
}

function sharedFields(entry: Described, packing: Packing, isZip64: boolean): Field[] {
  return [
    [2, isZip64 ? ZIP64_VERSION : VERSION],
    [2, UTF8_FLAG | (packing.hasDescriptor ? DESCRIPTOR_FLAG : 0)],
    [2, packing.method],
    ...dosTime(entry.modified),
    [4, packing.checksum],
  ];
}

/** Local time, in steps of two seconds, from 1980 to 2107. */
function dosTime(modified: number): Field[] {
  const date = new Date(modified);
  const year = date.getFullYear() - 1980;
  if (year < 0) return dosTime(new Date(1980, 0, 1).getTime());
  if (!(year < 128)) return dosTime(new Date(2107, 11, 31).getTime());
  return [
    [2, (date.getHours() << 11) | (date.getMinutes() << 5) | (date.getSeconds() >> 1)],
    [2, (year << 9) | ((date.getMonth() + 1) << 5) | date.getDate()],
  ];
}

function extraFields({ modified }: Described, zip64: readonly number[]): Buffer {
  const fields: Field[] = [];
  if (zip64.length > 0) {
    fields.push(
      [2, ZIP64_FIELD],
      [2, 8 * zip64.length],
      ...zip64.map((value): Field => [8, value]),
    );
  }
  // Info-ZIP's field, which is free of time zones. It ends in 2038.
  const seconds = Math.floor(modified / 1000);
  if (seconds === (seconds | 0))
    fields.push([2, UNIX_TIME_FIELD], [2, 5], [1, 1], [4, seconds >>> 0]);
  return encode(fields);
}

/** Little-endian numbers, and then bytes. */
function encode(
  fields: readonly Field[],
  first: Buffer = NOTHING,
  second: Buffer = NOTHING,
): Buffer {
  const length = fields.reduce((sum, [width]) => sum + width, 0);
  const bytes = Buffer.allocUnsafe(length + first.length + second.length);
  let offset = 0;
  for (const [width, value] of fields) {
    offset =
      width === 8
        ? bytes.writeBigUInt64LE(BigInt(value), offset)
        : bytes.writeUIntLE(value, offset, width);
  }
  bytes.set(first, offset);
  bytes.set(second, offset + first.length);
  return bytes;
}
