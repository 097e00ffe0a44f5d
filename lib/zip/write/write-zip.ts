// A folder's files as the bytes of a ZIP, made only as fast as they are taken.
//
// This is not left to yazl, whose time grows with the square of the number of entries, and which
// puts a descriptor after stored data, where a reader of streams such as Java's cannot find it.
import { crc32 } from 'node:zlib';
import { BLOCK_SIZE } from '../content.js';
import { deflateBlocks, deflateIfWorthwhile } from './deflate.js';
import { inOrder } from '../in-order.js';
import { pauses } from '../pauses.js';
import {
  dataDescriptor,
  DEFLATED,
  directoryEnd,
  directoryRecord,
  entryHeader,
  STORED,
  type Packing,
} from '../records.js';
import type { Found } from './scan-folder.js';
import { blocksOf, hasChanged } from './source-file.js';

/** Files of less than a block are read and deflated ahead of their turn, this many at once. */
const FILES_AT_ONCE = 16;

export interface Watcher {
  readonly signal: AbortSignal | undefined;
  /** Told of each further part of a file that has gone into the ZIP. */
  readonly onRead: (length: number) => void;
}

/** An entry whose turn can come. With a descriptor, `packing` is complete once `data` has ended. */
interface Packed {
  readonly entry: Found;
  readonly packing: Packing;
  readonly data: Iterable<Buffer> | AsyncIterable<Buffer>;
}

/** @throws `SIZE_MISMATCH` if a file has changed since the scan, or an error of the system. */
export async function* writeZip(
  entries: readonly Found[],
  watcher: Watcher,
): AsyncGenerator<Buffer> {
  const records: Buffer[] = [];
  const pause = pauses(watcher.signal);
  let offset = 0;
  const counted = (bytes: Buffer) => {
    offset += bytes.length;
    return bytes;
  };

  const packIfSmall = async (entry: Found) =>
    entry.size < BLOCK_SIZE ? packSmall(entry, watcher) : entry;
  for await (const next of inOrder(entries, FILES_AT_ONCE, packIfSmall)) {
    const { entry, packing, data } = 'packing' in next ? next : await packLarge(next, watcher);
    const start = offset;
    yield counted(entryHeader(entry, packing));
    for await (const piece of data) yield counted(piece);
    if (packing.hasDescriptor) yield counted(dataDescriptor(entry, packing));
    records.push(directoryRecord(entry, packing, start));
    await pause();
  }

  const start = offset;
  for (const record of records) yield counted(record);
  yield directoryEnd(records.length, start, offset - start);
}

async function packSmall(entry: Found, { onRead }: Watcher): Promise<Packed> {
  const plain = entry.isDirectory ? Buffer.alloc(0) : await firstBlock(entry);
  const deflated = await deflateIfWorthwhile(entry.name, plain);
  const data = deflated ?? plain;
  const method = deflated ? DEFLATED : STORED;
  onRead(plain.length);
  const packing = {
    method,
    hasDescriptor: false,
    checksum: crc32(plain),
    compressedSize: data.length,
  } as const;
  return { entry, packing, data: [data] };
}

async function packLarge(entry: Found, watcher: Watcher): Promise<Packed> {
  const sample = (await firstBlock(entry)).subarray(0, BLOCK_SIZE / 4);
  if (await deflateIfWorthwhile(entry.name, sample)) return packDeflated(entry, watcher);

  // Stored data has no end mark, so its header must tell all. That takes a reading of its own.
  let checksum = 0;
  for await (const block of blocksOf(entry, Buffer.allocUnsafe(BLOCK_SIZE))) {
    watcher.signal?.throwIfAborted();
    checksum = crc32(block, checksum);
  }
  async function* data(): AsyncGenerator<Buffer> {
    const again = { checksum: 0 };
    yield* summed(entry, again, watcher);
    if (again.checksum !== checksum) throw hasChanged(entry);
  }
  const packing: Packing = {
    method: STORED,
    hasDescriptor: false,
    checksum,
    compressedSize: entry.size,
  };
  return { entry, packing, data: data() };
}

function packDeflated(entry: Found, watcher: Watcher): Packed {
  const packing: Packing = {
    method: DEFLATED,
    hasDescriptor: true,
    checksum: 0,
    compressedSize: 0,
  };
  async function* data(): AsyncGenerator<Buffer> {
    for await (const piece of deflateBlocks(summed(entry, packing, watcher))) {
      packing.compressedSize += piece.length;
      yield piece;
    }
  }
  return { entry, packing, data: data() };
}

/** A file's blocks. Their checksum is left in `sum`. */
async function* summed(
  entry: Found,
  sum: { checksum: number },
  { onRead }: Watcher,
): AsyncGenerator<Buffer> {
  for await (const block of blocksOf(entry)) {
    sum.checksum = crc32(block, sum.checksum);
    onRead(block.length);
    yield block;
  }
}

async function firstBlock(entry: Found): Promise<Buffer> {
  const blocks = blocksOf(entry);
  const first = await blocks.next();
  await blocks.return(undefined);
  return first.done ? Buffer.alloc(0) : first.value;
}
