// Compressing an entry's data, where that pays.
import { once } from 'node:events';
import { constants, createDeflateRaw, deflateRawSync } from 'node:zlib';
import { inOrder } from '../../util/in-order.js';

/** Less than this is deflated on the spot: a trip to the thread pool would take longer. */
const LARGE_DEFLATE = 8 * 1024;
/** Enough for so little data. zlib would clear larger tables for each file. */
const SMALL_TABLES = { memLevel: 5, windowBits: 14 };
/** zlib holds its last piece of output until the next full garbage collection, so it is small. */
const OUTPUT_PIECE = 64 * 1024;
/** One less than the thread pool has, so that reads and writes get a thread too. */
const BLOCKS_AT_ONCE = 3;
/** Data that Deflate leaves longer than this share is not worth inflating. */
const WORTHWHILE = 0.97;
const COMPRESSED_ALREADY =
  /\.(7z|aac|apk|avif|br|bz2|docx|flac|gif|gz|heic|jar|jpe?g|m4[av]|mkv|mov|mp[34]|og[gv]|opus|png|pptx|rar|tgz|web[mp]|woff2?|xlsx|xz|zip|zst)$/i;

/** Gives undefined for data that is better stored as it is. */
export async function deflateIfWorthwhile(
  name: string,
  plain: Buffer,
): Promise<Buffer | undefined> {
  if (plain.length === 0 || COMPRESSED_ALREADY.test(name)) return undefined;
  const deflated = await deflate(plain, constants.Z_FINISH);
  return deflated.length < plain.length * WORTHWHILE ? deflated : undefined;
}

/**
 * One Deflate stream, made on several cores. Each block ends on a whole byte and refers to no
 * other, so they can simply be joined. An empty one marks the end.
 */
export async function* deflateBlocks(blocks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield* inOrder(blocks, BLOCKS_AT_ONCE, (block) => deflate(block, constants.Z_SYNC_FLUSH));
  yield await deflate(Buffer.alloc(0), constants.Z_FINISH);
}

async function deflate(plain: Buffer, finishFlush: number): Promise<Buffer> {
  if (plain.length < LARGE_DEFLATE) {
    return deflateRawSync(plain, { finishFlush, chunkSize: plain.length + 1024, ...SMALL_TABLES });
  }
  // Not zlib.deflateRaw, which would hold all of its output in that way.
  const chunkSize = Math.min(plain.length, OUTPUT_PIECE);
  const pieces: Buffer[] = [];
  const deflater = createDeflateRaw({ finishFlush, chunkSize }).end(plain);
  await once(
    deflater.on('data', (piece: Buffer) => pieces.push(piece)),
    'end',
  );
  return Buffer.concat(pieces.splice(0));
}
