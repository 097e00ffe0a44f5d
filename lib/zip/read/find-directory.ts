// Where a ZIP's directory is, as its last record tells. Sections are those of PKWARE's APPNOTE.TXT.
//
// Other bytes may stand before and after a ZIP: a launcher, padding, a line end. They are let be,
// unless they are parts of an archive too. Then the content has two readings, and is refused.
import { fault, type SealpackError } from '../../errors.js';
import { BLOCK_SIZE, type Content } from '../content.js';

export const DIRECTORY_RECORD = 'PK\x01\x02';
const [END, ZIP64_END, ZIP64_LOCATOR] = ['PK\x05\x06', 'PK\x06\x06', 'PK\x06\x07'];
const SPLIT_MARK = 'PK\x07\x08';
/** The last record without its comment, and the two that ZIP64 puts before it. */
const [END_LENGTH, ZIP64_END_LENGTH, LOCATOR_LENGTH] = [22, 56, 20];
/** Room for the longest comment, and for as much again of padding. */
const SEARCHED_LENGTH = 128 * 1024;
/**
 * An entry's header (4.3.7) with a known version and method. The signature alone
 * would not do: the code of a self-extractor has it.
 */
// eslint-disable-next-line no-control-regex
const ENTRY_HEADER = /PK\x03\x04[\0-\x3f][\0-\x14]..[\0-\x13\x5d-\x63]\0/s;
const MATCHED_LENGTH = 10;

/** The place of the directory. */
export interface DirectoryPlace {
  readonly start: number;
  /** Where the records that end the ZIP start. */
  readonly end: number;
  /** As the last record says it. Without ZIP64 it has only 16 bits. */
  readonly count: number;
  readonly isZip64: boolean;
  /** What the ZIP's offsets fall short by, because bytes were put before it. */
  readonly shift: number;
}

/** @throws `BAD_ARCHIVE`, or an error of `content`. */
export async function findDirectory(content: Content): Promise<DirectoryPlace> {
  const tailStart = Math.max(0, content.size - SEARCHED_LENGTH);
  const tail = await content.read(tailStart, content.size - tailStart);
  const candidates = endRecords(tail, tailStart);
  const last = candidates.at(-1);
  if (!last) {
    if (await startsWith(content, 0, SPLIT_MARK)) throw splitArchive();
    throw badZip('is not a ZIP archive, or not a whole one');
  }
  if (last.disk !== 0) throw splitArchive();
  // Every reader takes a record that ends with the content, whatever a stored file has in it.
  const holdsLast = (other: typeof last) => other !== last && other.commentEnd > last.end;
  if (last.commentEnd < content.size && candidates.some(holdsLast)) {
    throw notOneZip("its comment has another ZIP's last record in it");
  }
  if (ENTRY_HEADER.test(tail.toString('latin1', last.commentEnd - tailStart))) {
    throw notOneZip('a part of another ZIP follows it');
  }

  const { offset, length, end, count, isZip64, located } = last;
  // Some makers get the length wrong, so the offset is tried first.
  const isInPlace =
    offset === end || (offset < end && (await startsWith(content, offset, DIRECTORY_RECORD)));
  const shift = isInPlace ? 0 : end - length - offset;
  // Some readers follow the locator, and others take the record that stands before it.
  if (located !== undefined && located + shift !== end) {
    throw notOneZip('its ZIP64 locator does not lead to the record before it');
  }
  if (shift < 0) {
    throw notOneZip(`${-shift} bytes are missing. If it was cut into parts, join them first`);
  }
  if (shift > 0) await checkPrefix(content, shift, length);
  return { start: offset + shift, end, count, isZip64, shift };
}

/** 4.3.14 to 4.3.16: what may be the last record, in order. A stored ZIP or a comment can have one. */
function endRecords(tail: Buffer, tailStart: number) {
  const found = [];
  const has = (signature: string, at: number) =>
    at >= 0 && tail.toString('latin1', at, at + 4) === signature;
  for (let at = -1; (at = tail.indexOf(END, at + 1)) !== -1 && at + END_LENGTH <= tail.length;) {
    const commentEnd = at + END_LENGTH + tail.readUInt16LE(at + 20);
    if (commentEnd > tail.length) continue;
    const zip64 = at - LOCATOR_LENGTH - ZIP64_END_LENGTH;
    const hasLocator = has(ZIP64_LOCATOR, at - LOCATOR_LENGTH);
    const isZip64 = hasLocator && has(ZIP64_END, zip64);
    const long = (place: number) => Number(tail.readBigUInt64LE(zip64 + place));
    const record = {
      isZip64,
      located: hasLocator ? long(ZIP64_END_LENGTH + 8) : undefined,
      disk: isZip64 ? tail.readUInt32LE(zip64 + 16) : tail.readUInt16LE(at + 4),
      count: isZip64 ? long(32) : tail.readUInt16LE(at + 10),
      length: isZip64 ? long(40) : tail.readUInt32LE(at + 12),
      offset: isZip64 ? long(48) : tail.readUInt32LE(at + 16),
      end: tailStart + (isZip64 ? zip64 : at),
      commentEnd: tailStart + commentEnd,
    };
    // The four bytes of the signature also turn up by chance.
    const isLikely = record.disk === 0 && record.offset <= record.end;
    if (isLikely || commentEnd === tail.length) found.push(record);
  }
  return found;
}

/** A ZIP that is stored in another archive ends in the same way as one behind a launcher. */
async function checkPrefix(content: Content, shift: number, directoryLength: number) {
  const refusal = (what: string) => notOneZip(`${shift} bytes precede the ZIP, ${what}`);
  if (directoryLength === 0) throw refusal('which is empty');
  if (shift >= 512 && (await startsWith(content, 257, 'ustar'))) {
    throw refusal('which is a file in a tar archive');
  }
  for (let offset = 0; offset < shift; offset += BLOCK_SIZE) {
    const length = Math.min(BLOCK_SIZE + MATCHED_LENGTH, shift - offset);
    if (ENTRY_HEADER.test((await content.read(offset, length)).toString('latin1'))) {
      throw refusal('and they hold entries of another. It may be cut short');
    }
  }
}

export async function startsWith(content: Content, offset: number, text: string): Promise<boolean> {
  if (offset + text.length > content.size) return false;
  return (await content.read(offset, text.length)).toString('latin1') === text;
}

/** @param problem - The rest of a sentence about the content. */
export function badZip(problem: string): SealpackError {
  return fault('BAD_ARCHIVE', `The content ${problem}.`);
}

export function notOneZip(cause: string): SealpackError {
  return badZip(`is not one whole ZIP: ${cause}`);
}

function splitArchive(): SealpackError {
  return badZip(
    'is one part of a split ZIP. Unpack the parts together, and make one ZIP of the files',
  );
}
