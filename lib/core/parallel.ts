// A body that can be read at any offset: runs in parallel, delivered in order.
import type { Run } from '../crypto/body-cipher.js';
import { fault } from '../errors.js';
import { bodyLength, layoutOf } from '../format/lengths.js';
import type { Bytes } from '../util/bytes.js';
import type { Body, RunResult } from './body.js';
import type { Piece } from './operation.js';

/** Plaintext in one run: enough that trips to the thread pool and to a worker hardly count. */
const RUN_SIZE = 2 * 1024 * 1024;
/** Room for any run's input and output. */
export const RUN_MEMORY = 2 * bodyLength(layoutOf(true), RUN_SIZE);

/** An input of known length. */
export interface SeekableInput {
  readonly size: number;
  /** Fills `memory` from `offset`, and returns the filled part: all of it, short of the end. */
  readInto(memory: Bytes, offset: number): Promise<Bytes>;
}

/** A run whose input has yet to be read. */
export interface Job extends Omit<Run, 'input'> {
  readonly offset: number;
  readonly length: number;
}

/** Memory and other threads to work with. */
export interface Pool {
  /** `RUN_MEMORY` bytes for each run that may be under way at once. */
  readonly memory: readonly Bytes[];
  /** Has a worker read and process a run. Gives the cipher's result, or undefined if none did. */
  offer(job: Job): Promise<number | undefined> | undefined;
}

/** Whether it pays. A body of the wrong length is for a stream, which finds where it goes wrong. */
export function suitsParallel(body: Body, input: SeekableInput): boolean {
  try {
    return body.checkLength(input.size - body.inputStart) >= 4 * RUN_SIZE;
  } catch {
    return false;
  }
}

/**
 * Processes a whole body. What is delivered before an error, and the error itself, are those of a
 * stream. A piece's memory is used again once `deliver` resolves, and is idle when this settles.
 */
export async function processInParallel(
  body: Body,
  input: SeekableInput,
  pool: Pool,
  deliver: (piece: Piece) => Promise<void>,
): Promise<void> {
  const units = RUN_SIZE / body.layout.plainUnit;
  const runLength = units * body.inputUnit;
  const inputLength = input.size - body.inputStart;
  const runCount = Math.floor(inputLength / runLength) + 1;

  async function processRun(index: number, memory: Bytes): Promise<RunResult> {
    const place = { firstUnit: index * units, last: index === runCount - 1 };
    const offset = body.inputStart + index * runLength;
    const length = place.last ? inputLength % runLength : runLength;
    const room = memory.subarray(runLength);

    if (!place.last) {
      const output = room.subarray(0, units * body.outputUnit);
      const failedUnit = await pool.offer({ ...place, offset, length, output });
      if (failedUnit !== undefined) return body.resultOf(place, output, failedUnit);
    }
    // The last read asks for one byte more than there should be.
    const read = await input.readInto(memory.subarray(0, length + Number(place.last)), offset);
    if (read.length === length) return body.process({ ...place, input: read }, room);
    // A stream's error, where a declared size gives it one.
    if (read.length < length) body.checkLength(index * runLength + read.length);
    throw fault('SIZE_MISMATCH', 'The source changed size while it was read. Try again.');
  }

  const underWay: { result: Promise<RunResult>; memory: Bytes }[] = [];
  let nextRun = 0;
  function startNextRun(memory: Bytes): void {
    if (nextRun === runCount) return;
    const result = processRun(nextRun++, memory);
    // A failure is reported when its turn comes.
    result.catch(() => undefined);
    underWay.push({ result, memory });
  }

  try {
    pool.memory.forEach(startNextRun);
    for (let run; (run = underWay.shift());) {
      const { error, ...piece } = await run.result;
      await deliver(piece);
      if (error) throw error;
      startNextRun(run.memory);
    }
  } finally {
    await Promise.allSettled(underWay.map(({ result }) => result));
  }
}
