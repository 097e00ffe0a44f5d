// A body in a regular file: each run is read at its own offset, straight into a worker's reach.
import type { Body, Piece } from '../core/body.js';
import { processRuns, RUN_MEMORY, RUN_SIZE, type CutRun } from '../core/runs.js';
import type { InputMemory } from '../crypto/pool.js';
import { fault } from '../errors.js';
import type { RegularFile } from './fs/input.js';

/** From this size on, a file's runs are longer than a stream's, which saves trips to other threads. */
const LARGE_FILE = 32 * 1024 * 1024;
const LONGER_BY = 4;
/** A file keeps two runs under way whatever the pool's budget says, so few may have long ones. */
const MAX_WITH_LONG_RUNS = 2;
let withLongRuns = 0;

/** Whether it pays. A body of the wrong length is for a stream, which finds where it goes wrong. */
export function suitsFileBody(body: Body, file: RegularFile): boolean {
  try {
    return body.checkLength(file.size - body.inputStart) >= 4 * RUN_SIZE;
  } catch {
    return false;
  }
}

/**
 * Gives the output for a whole body. What comes before an error, and the error itself, are those of
 * a stream. A piece holds until the next is asked for.
 */
export async function* fileBody(body: Body, file: RegularFile): AsyncGenerator<Piece> {
  const isLong = file.size >= LARGE_FILE && withLongRuns < MAX_WITH_LONG_RUNS;
  const scale = isLong ? LONGER_BY : 1;
  const units = (scale * RUN_SIZE) / body.layout.plainUnit;
  const runLength = units * body.inputUnit;
  const size = file.size - body.inputStart;

  async function read(index: number, borrowed: CutRun['input']): Promise<CutRun> {
    const start = index * runLength;
    const length = Math.min(runLength, size - start);
    const last = length < runLength;
    // The last read asks for one byte more than there should be.
    const memory = borrowed.subarray(0, length + Number(last));
    const input = await file.readInto(memory, body.inputStart + start);
    if (input.length === length) return { firstUnit: index * units, last, input, borrowed };
    // A stream's error, where a declared size gives it one.
    if (input.length < length) body.checkLength(start + input.length);
    throw fault('SIZE_MISMATCH', 'The source changed size while it was read. Try again.');
  }

  function* cut(memory: InputMemory) {
    for (let index = 0; index * runLength <= size; index++)
      yield () => read(index, memory.borrow(scale * RUN_MEMORY));
  }

  withLongRuns += Number(isLong);
  try {
    yield* processRuns(body, cut, 'lent');
  } finally {
    withLongRuns -= Number(isLong);
  }
}
