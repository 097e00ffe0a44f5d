// A folder's files as the bytes of a ZIP, made only as fast as they are taken.
//
// This is not left to yazl, whose time grows with the square of the number of entries, and which
// puts a descriptor after stored data, where a reader of streams such as Java's cannot find it.
import { crc32 } from 'node:zlib';
import { BLOCK_SIZE } from '../content.js';
import { deflateBlocks, deflateIfWorthwhile } from './deflate.js';
import { inOrder } from '../../util/in-order.js';
import { limitsToRaise } from '../options.js';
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
import type { ZipSettings } from './options.js';
import type { Found } from './scan-folder.js';
import { blocksOf, hasChanged } from './source-file.js';

/** Files of less than a block are read and deflated ahead of their turn, this many at once. */
const FILES_AT_ONCE = 16;

interface Packer extends Pick<ZipSettings, 'compress' | 'signal'> {
  /** Told of each further part of a file that has gone into the ZIP. */
  readonly onRead: (length: number) => void;
}

/** An entry whose turn can come. With a descriptor, `packing` is complete once `data` has ended. */
interface Packed {
  readonly entry: Found;
  readonly packing: Packing;
  readonly data: Iterable<Buffer> | AsyncIterable<Buffer>;
}

/** The length of what `writeZip` gives if it does not compress. */
export async function storedSize(
  entries: readonly Found[],
  signal: AbortSignal | undefined,
): Promise<number> {
  const pause = pauses(signal);
  let [offset, directorySize] = [0, 0];
  for (const entry of entries) {
    const packing = stored(entry, 0);
    directorySize += directoryRecord(entry, packing, offset).length;
    offset += entryHeader(entry, packing).length + entry.size;
    await pause();
  }
  return offset + directorySize + directoryEnd(entries.length, offset, directorySize).length;
}

/** @throws `SIZE_MISMATCH` if a file has changed since the scan, or an error of the system. */
export async function* writeZip(
  entries: readonly Found[],
  settings: ZipSettings,
): AsyncGenerator<Buffer> {
  const { compress, signal, onProgress } = settings;
  const total = entries.reduce((sum, { size }) => sum + size, 0);
  let bytes = 0;
  function onRead(length: number): void {
    signal?.throwIfAborted();
    bytes += length;
    if (length > 0) onProgress?.({ bytes, total });
  }
  const packer = { compress, signal, onRead };

  const records: Buffer[] = [];
  const pause = pauses(signal);
  let offset = 0;
  const counted = (piece: Buffer) => {
    offset += piece.length;
    return piece;
  };

  const packIfSmall = async (entry: Found) =>
    entry.size < BLOCK_SIZE ? packSmall(entry, packer) : entry;
  for await (const next of inOrder(entries, FILES_AT_ONCE, packIfSmall)) {
    const { entry, packing, data } = 'packing' in next ? next : await packLarge(next, packer);
    const start = offset;
    yield counted(entryHeader(entry, packing));
    for await (const piece of data) yield counted(piece);
    if (packing.hasDescriptor) yield counted(dataDescriptor(entry, packing));
    records.push(directoryRecord(entry, packing, start));
    await pause();
  }

  const start = offset;
  for (const record of records) yield counted(record);
  const measures = { entries: entries.length, directorySize: offset - start, extractedSize: total };
  yield counted(directoryEnd(records.length, start, measures.directorySize));
  warnOfLimits(limitsToRaise(offset, measures), settings);
}

/** Only at the end is the ZIP's size known, on which one default depends. */
function warnOfLimits(limits: Record<string, number>, { warn }: ZipSettings): void {
  for (const [name, least] of Object.entries(limits)) {
    const flag = name.replace(/[A-Z]/g, '-$&').toLowerCase();
    warn(
      `SEALPACK_OVER_${flag.replaceAll('-', '_').toUpperCase()}`,
      'A reader with the default limits will refuse this archive. ' +
        `It must raise limits.${name} (--${flag}) to ${least}.`,
    );
  }
}

async function packSmall(entry: Found, { compress, onRead }: Packer): Promise<Packed> {
  const plain = await firstBlock(entry);
  const deflated = compress && (await deflateIfWorthwhile(entry.name, plain));
  onRead(plain.length);
  const packing = stored(entry, crc32(plain));
  if (!deflated) return { entry, packing, data: [plain] };
  return {
    entry,
    packing: { ...packing, method: DEFLATED, compressedSize: deflated.length },
    data: [deflated],
  };
}

function stored({ size }: Found, checksum: number): Packing {
  return { method: STORED, hasDescriptor: false, checksum, compressedSize: size };
}

async function packLarge(entry: Found, packer: Packer): Promise<Packed> {
  if (packer.compress) {
    const sample = (await firstBlock(entry)).subarray(0, BLOCK_SIZE / 4);
    if (await deflateIfWorthwhile(entry.name, sample)) return packDeflated(entry, packer);
  }

  // Stored data has no end mark, so its header must tell all. That takes a reading of its own.
  let checksum = 0;
  for await (const block of blocksOf(entry, Buffer.allocUnsafe(BLOCK_SIZE))) {
    packer.signal?.throwIfAborted();
    checksum = crc32(block, checksum);
  }
  async function* data(): AsyncGenerator<Buffer> {
    const again = { checksum: 0 };
    yield* summed(entry, again, packer);
    if (again.checksum !== checksum) throw hasChanged(entry);
  }
  return { entry, packing: stored(entry, checksum), data: data() };
}

function packDeflated(entry: Found, packer: Packer): Packed {
  const packing: Packing = {
    method: DEFLATED,
    hasDescriptor: true,
    checksum: 0,
    compressedSize: 0,
  };
  async function* data(): AsyncGenerator<Buffer> {
    for await (const piece of deflateBlocks(summed(entry, packing, packer))) {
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
  { onRead }: Packer,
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
