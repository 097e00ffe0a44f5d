// The ZIP's bytes, as they come verified from the package.
import { abortable } from '../util/async.js';

/** A whole number of chunks, and of segments. */
export const BLOCK_SIZE = 1024 * 1024;

/** A package's plaintext. */
export interface Content {
  readonly size: number;
  /** Gives fewer than `length` bytes only at the end. */
  read(offset: number, length: number): Promise<Buffer>;
}

interface Block {
  readonly start: number;
  readonly end: number;
  readonly bytes: Promise<Buffer>;
}

/** Where the block that holds `offset` ends. */
export function blockEnd(offset: number): number {
  return offset - (offset % BLOCK_SIZE) + BLOCK_SIZE;
}

/**
 * For many reads from front to back: fetches a block at a time, and the next one meanwhile. What
 * it gives may be a view of a block, so it is not for users' hands.
 */
export function readingAhead(content: Content, signal?: AbortSignal): Content {
  const { size } = content;
  let current: Block | undefined;
  let next: Block | undefined;

  function fetchBlock(start: number): Block {
    const end = blockEnd(start);
    const bytes = abortable(content.read(start, end - start), signal);
    // A failure is reported if the block is ever used.
    bytes.catch(() => undefined);
    return { start, end, bytes };
  }

  function blockAt(offset: number): Block {
    if (holds(current, offset)) return current;
    current = holds(next, offset) ? next : fetchBlock(offset);
    next = current.end < size ? fetchBlock(current.end) : undefined;
    return current;
  }

  async function read(offset: number, length: number): Promise<Buffer> {
    const { start, end, bytes } = blockAt(offset);
    const part = (await bytes).subarray(offset - start, offset - start + length);
    if (offset + length <= end) return part;
    return Buffer.concat([part, await read(end, offset + length - end)]);
  }

  return { size, read };
}

function holds(block: Block | undefined, offset: number): block is Block {
  return block !== undefined && block.start <= offset && offset < block.end;
}
