// Reading a file of the folder, which must still be as the scan found it.
import { closeSync, constants, fstatSync, openSync, read, readSync } from 'node:fs';
import { promisify } from 'node:util';
import { fault } from '../../errors.js';
import { withPath } from '../../node/fs/path-errors.js';
import { BLOCK_SIZE } from '../content.js';
import { quoted } from '../names.js';
import { stampOf, type Found } from './scan-folder.js';

/** Less than this is read on the spot: a trip to the thread pool would take longer. */
const LARGE_READ = 256 * 1024;

const readLater = promisify(read);

/** A FIFO that has taken a file's place must not make `open` wait for a writer. */
const OPEN_FLAGS = constants.O_RDONLY | constants.O_NONBLOCK;

/**
 * Gives a file a block at a time. Each block is given only once it is sure to be of that file.
 *
 * @param memory - Room to use again for each block, which then holds only until the next.
 * @throws `SIZE_MISMATCH` if the file has changed, or an error of the system.
 */
export async function* blocksOf(file: Found, memory?: Buffer): AsyncGenerator<Buffer> {
  const { source } = file;
  if (Buffer.isBuffer(source)) {
    for (let offset = 0; offset < source.length; offset += BLOCK_SIZE) {
      yield source.subarray(offset, offset + BLOCK_SIZE);
    }
    return;
  }
  const fd = openSync(source.path, OPEN_FLAGS);
  try {
    for (let offset = 0, isLast = false; !isLast; offset += BLOCK_SIZE) {
      const length = Math.min(BLOCK_SIZE, file.size - offset);
      isLast = length < BLOCK_SIZE;
      // One byte more at the end: files in /proc claim to be empty and are not.
      const wanted = length + Number(isLast);
      const block = memory?.subarray(0, wanted) ?? Buffer.allocUnsafe(wanted);
      const filled = await fill(fd, block, length);
      const stamp = stampOf(fstatSync(fd, { bigint: true }));
      if (filled !== length || stamp !== source.stamp) throw hasChanged(file);
      yield block.subarray(0, length);
    }
  } catch (error) {
    throw withPath(error, source.path);
  } finally {
    closeSync(fd);
  }
}

export function hasChanged({ name }: Found): Error {
  return fault(
    'SIZE_MISMATCH',
    `${quoted(name)} changed while the folder was being sealed. Try again when nothing writes to it.`,
  );
}

/** Reads until `block` has at least `length` bytes, or the file ends. */
async function fill(fd: number, block: Buffer, length: number): Promise<number> {
  for (let filled = 0; ;) {
    const call = [fd, block, filled, block.length - filled, null] as const;
    const bytesRead =
      length < LARGE_READ ? readSync(...call) : (await readLater(...call)).bytesRead;
    filled += bytesRead;
    if (bytesRead === 0 || filled >= length) return filled;
  }
}
