// The records of a ZIP, as they are read. Sections are those of PKWARE's APPNOTE.TXT.
//
// This is not left to yauzl, which keeps the directory's place to itself, and gives up on what real
// tools write: bytes around the ZIP, a count that has wrapped, an extra field that overruns.
import type { Content } from '../content.js';
import { DIRECTORY_RECORD_LENGTH, HEADER_LENGTH, MAX_16, MAX_32, ZIP64_FIELD } from '../records.js';
import {
  badZip,
  DIRECTORY_RECORD,
  notOneZip,
  startsWith,
  type DirectoryPlace,
} from './find-directory.js';

const [ENTRY_HEADER, DIGITAL_SIGNATURE] = ['PK\x03\x04', 'PK\x05\x05'];
const STRONG_ENCRYPTION_FLAG = 0x40;

/** 4.3.12: an entry in the directory. */
export interface DirectoryRecord {
  /** Of the record itself. */
  readonly length: number;
  /** The system that made it. */
  readonly host: number;
  readonly flags: number;
  readonly method: number;
  readonly dosTime: number;
  readonly dosDate: number;
  readonly checksum: number;
  readonly size: number;
  readonly compressedSize: number;
  /** Where the entry's header is in the content. */
  readonly offset: number;
  readonly attributes: number;
  readonly name: Buffer;
  /** The first field of each id. */
  readonly extraFields: ReadonlyMap<number, Buffer>;
}

/**
 * Every record between the directory's start and end. The count is only held against them: to
 * believe a wrong one would lose files without a word.
 *
 * @throws `BAD_ARCHIVE`, or an error of `content`.
 */
export async function* directoryRecords(
  content: Content,
  { start, end, count, isZip64, shift }: DirectoryPlace,
): AsyncGenerator<DirectoryRecord> {
  let [at, found] = [start, 0];
  const unreadable = (cause: string) =>
    badZip(`is a ZIP whose entry number ${found + 1} cannot be read: ${cause}`);

  while (at + DIRECTORY_RECORD_LENGTH <= end) {
    const fixed = await content.read(at, DIRECTORY_RECORD_LENGTH);
    if (fixed.toString('latin1', 0, 4) !== DIRECTORY_RECORD) break;
    // A name, extra fields and a comment follow.
    const more = fixed.readUInt16LE(28) + fixed.readUInt16LE(30) + fixed.readUInt16LE(32);
    if (at + fixed.length + more > end) throw unreadable('it runs beyond the directory');
    const record = parseRecord(fixed, await content.read(at + fixed.length, more), unreadable);
    yield { ...record, offset: record.offset + shift };
    at += record.length;
    found++;
  }

  if (found < count) throw unreadable('it is not in the directory');
  // Makers that lack ZIP64 let the count wrap, or stop at the highest.
  const hasOverflown = !isZip64 && (count === MAX_16 || count === (found & MAX_16));
  if (found > count && !hasOverflown) {
    throw badZip(`is a ZIP that holds more than the ${count} entries it counts`);
  }
  if (at !== end && !(await startsWith(content, at, DIGITAL_SIGNATURE))) {
    throw notOneZip('its last record does not follow its directory');
  }
}

function parseRecord(
  fixed: Buffer,
  rest: Buffer,
  unreadable: (cause: string) => Error,
): DirectoryRecord {
  const flags = fixed.readUInt16LE(8);
  if (flags & STRONG_ENCRYPTION_FLAG) throw unreadable('it has strong encryption');
  const nameLength = fixed.readUInt16LE(28);
  const extraFields = parseFields(rest.subarray(nameLength, nameLength + fixed.readUInt16LE(30)));

  // 4.5.3: each value that is too large for its place is in the ZIP64 field, in the order below.
  let zip64 = extraFields.get(ZIP64_FIELD);
  function wide(place: number): number {
    const value = fixed.readUInt32LE(place);
    if (value !== MAX_32 || !zip64) return value;
    if (zip64.length < 8) throw unreadable('its ZIP64 field is too short');
    const large = Number(zip64.readBigUInt64LE());
    zip64 = zip64.subarray(8);
    return large;
  }

  return {
    length: fixed.length + rest.length,
    host: fixed.readUInt8(5),
    flags,
    method: fixed.readUInt16LE(10),
    dosTime: fixed.readUInt16LE(12),
    dosDate: fixed.readUInt16LE(14),
    checksum: fixed.readUInt32LE(16),
    size: wide(24),
    compressedSize: wide(20),
    offset: wide(42),
    attributes: fixed.readUInt32LE(38),
    name: rest.subarray(0, nameLength),
    extraFields,
  };
}

/** 4.5.1. A field that overruns is left out, since some makers put other bytes here. */
function parseFields(bytes: Buffer): Map<number, Buffer> {
  const fields = new Map<number, Buffer>();
  for (let at = 0, end; at + 4 <= bytes.length; at = end) {
    const id = bytes.readUInt16LE(at);
    end = at + 4 + bytes.readUInt16LE(at + 2);
    if (end <= bytes.length && !fields.has(id)) fields.set(id, bytes.subarray(at + 4, end));
  }
  return fields;
}

/** 4.3.7: where the data starts that follows the header at `offset`, if there is a header. */
export async function dataStart(content: Content, offset: number): Promise<number | undefined> {
  const header = await content.read(offset, HEADER_LENGTH);
  if (header.toString('latin1', 0, 4) !== ENTRY_HEADER) return undefined;
  return offset + HEADER_LENGTH + header.readUInt16LE(26) + header.readUInt16LE(28);
}
