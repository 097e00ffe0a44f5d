// One entry's bytes: inflated, counted, and held to their checksum.
import { pipeline } from 'node:stream';
import { crc32, createInflateRaw, inflateRawSync } from 'node:zlib';
import { codeOf } from '../../node/fs/path-errors.js';
import { BLOCK_SIZE, blockEnd, type Content } from '../content.js';
import { badEntry } from '../names.js';
import { DEFLATE64, STORED } from '../records.js';
import { inflate64 } from './deflate64.js';
import type { ZipEntry } from './entry.js';
import { dataStart } from './parser.js';

/** Up to this size, a stream and its trips to the thread pool would cost more than the inflating. */
const SMALL_ENTRY = 256 * 1024;

/** @throws `BAD_ARCHIVE` for a link, a device, a ZIP password or an unknown method. */
export function checkReadable({ path, obstacle, isLink }: ZipEntry, keepsLinks = false): void {
  if (obstacle) throw badEntry(path, obstacle);
  if (isLink && !keepsLinks) {
    throw badEntry(path, `is a symbolic link. To extract it, set "links" (--links) to 'keep'.`);
  }
}

/**
 * Gives never more than the entry's `size`, and the last of those bytes only if all is well.
 *
 * @throws `BAD_ARCHIVE`, or an error of `content`.
 */
export async function* entryData(content: Content, entry: ZipEntry): AsyncGenerator<Buffer> {
  const { path, size, compressedSize } = entry;
  const start = await dataStart(content, entry.offset);
  if (start === undefined) throw badEntry(path, 'has a broken header.');
  if (start + compressedSize > entry.end) throw badEntry(path, 'overlaps what follows it.');

  let length = 0;
  let checksum = 0;
  let last: Buffer | undefined;
  for await (const piece of unpacked(content, start, entry)) {
    length += piece.length;
    if (length > size) throw tooLarge(entry);
    checksum = crc32(piece, checksum);
    if (length < size) yield piece;
    else last = piece;
  }
  if (length < size) throw badEntry(path, `has ${length} bytes, not the ${size} that it declares.`);
  if (checksum !== entry.checksum) throw badEntry(path, 'is damaged: its checksum is wrong.');
  if (last) yield last;
}

function unpacked(content: Content, start: number, entry: ZipEntry): AsyncIterable<Buffer> {
  if (entry.method === STORED) return stored(content, start, entry);
  if (entry.method === DEFLATE64) return inflate64(stored(content, start, entry), entry);
  return inflated(content, start, entry);
}

async function* stored(content: Content, start: number, entry: ZipEntry): AsyncGenerator<Buffer> {
  const end = start + entry.compressedSize;
  for (let offset = start; offset < end; offset = blockEnd(offset)) {
    yield await content.read(offset, Math.min(end, blockEnd(offset)) - offset);
  }
}

async function* inflated(content: Content, start: number, entry: ZipEntry): AsyncGenerator<Buffer> {
  const { size, compressedSize } = entry;
  try {
    if (Math.max(size, compressedSize) <= SMALL_ENTRY) {
      const options = { maxOutputLength: size + 1, chunkSize: size + 64 };
      const data = inflateRawSync(await content.read(start, compressedSize), options);
      if (data.length > 0) yield data;
    } else {
      const inflater = createInflateRaw({ chunkSize: BLOCK_SIZE / 4 });
      // Any error comes out of the inflater.
      yield* pipeline(stored(content, start, entry), inflater, () => undefined);
    }
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(entry);
    if (code !== 'Z_DATA_ERROR' && code !== 'Z_BUF_ERROR') throw error;
    throw badEntry(entry.path, 'is damaged: it cannot be inflated.', error);
  }
}

function tooLarge({ path, size }: ZipEntry): Error {
  return badEntry(path, `has more than the ${size} bytes that it declares.`);
}
