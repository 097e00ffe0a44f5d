import type { Body, RunResult } from '../core/body.js';
import type { Piece } from '../core/machine.js';
import type { BodyCipher } from '../crypto/body-cipher.js';
import { fault } from '../errors.js';
import type { Bytes } from '../format/bytes.js';
import { bodyLength, layoutOf } from '../format/offsets.js';
import type { RegularFile } from './input.js';
import { withLaneMemory } from './lane-memory.js';
import { hireWorkers } from './workers.js';

/** Plaintext in one run: enough that trips to the thread pool and to a worker hardly count. */
const RUN_SIZE = 2 * 1024 * 1024;
/** Room for any run's input and output. */
const LANE_LENGTH = 2 * bodyLength(layoutOf(true), RUN_SIZE);
const MIN_SIZE = 4 * RUN_SIZE;
/** Below this, the work is done before a worker has started. */
const MIN_SIZE_FOR_WORKERS = 64 * 1024 * 1024;
/** While one lane's run is in a cipher, others are being read or written. */
const LANES = 2;
const LANES_WITH_WORKERS = 8;

/** A body of the wrong length is left to the machine, whose error says where it goes wrong. */
export function fitsLanes(file: RegularFile, body: Body): boolean {
  try {
    return body.checkLength(file.size - body.inputStart) >= MIN_SIZE;
  } catch {
    return false;
  }
}

/**
 * Processes a regular file's body, several runs at once, in memory that is allocated once. Every
 * unit's offset is fixed, so runs are independent. They are delivered in order: what is written
 * before an error, and the error itself, are those of a stream.
 */
export async function runLanes(
  file: RegularFile,
  body: Body,
  deliver: (piece: Piece) => Promise<void>,
): Promise<void> {
  const units = RUN_SIZE / body.layout.plainUnit;
  const runLength = units * body.inputUnit;
  const length = file.size - body.inputStart;
  const runCount = Math.floor(length / runLength) + 1;
  const workers =
    length >= MIN_SIZE_FOR_WORKERS ? hireWorkers({ task: body.task, fd: file.fd }) : undefined;

  function processRun(index: number, memory: Bytes): Promise<RunResult> {
    const last = index === runCount - 1;
    const offset = body.inputStart + index * runLength;

    const readAndCipher: BodyCipher = async (run) => {
      const { input, ...rest } = run;
      if (!last) {
        const outcome = await workers?.offer({ ...rest, offset, length: input.length });
        if (outcome !== undefined) return outcome;
      }
      // The last read asks for one byte more than there should be.
      const read = await file.readInto(memory.subarray(0, input.length + Number(last)), offset);
      if (read.length === input.length) return body.cipher(run);
      // A stream's error, where a declared size gives it one.
      if (read.length < input.length) body.checkLength(index * runLength + read.length);
      throw fault('SIZE_MISMATCH', 'The source changed size while it was read. Try again.');
    };

    const unread = memory.subarray(0, last ? length % runLength : runLength);
    const run = { firstUnit: index * units, last, input: unread };
    return body.process(run, memory.subarray(runLength), readAndCipher);
  }

  let nextRun = 0;
  let delivered: Promise<void> = Promise.resolve();

  async function runLane(memory: Bytes): Promise<void> {
    while (nextRun < runCount) {
      const result = processRun(nextRun++, memory);
      const turn = (delivered = delivered.then(async () => {
        const piece = await result;
        await deliver(piece);
        if (piece.error) throw piece.error;
      }));
      // Also after another lane's failure, this one's memory is in use until its own run settles.
      await Promise.allSettled([result, turn]);
      await turn;
    }
  }

  try {
    const lane = () => withLaneMemory(LANE_LENGTH, runLane);
    await Promise.all(Array.from({ length: workers ? LANES_WITH_WORKERS : LANES }, lane));
  } finally {
    await workers?.dismiss();
  }
}
