import type { Body } from '../core/body.js';
import type { Piece } from '../core/machine.js';
import { fault } from '../errors.js';
import type { Bytes } from '../format/bytes.js';
import type { RegularFile } from './input.js';
import { hireWorkers } from './workers.js';

/** Plaintext in one run: enough that trips to the thread pool and to a worker hardly count. */
const RUN_SIZE = 2 * 1024 * 1024;
const MIN_SIZE = 4 * RUN_SIZE;
/** Below this, the work is done before a worker has started. */
const MIN_SIZE_FOR_WORKERS = 64 * 1024 * 1024;
/** While one lane's run is in the cipher, another's is being read or written. */
const LANES_PER_CIPHER = 2;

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

  async function processRun(index: number, memory: Bytes, lane: number) {
    const last = index === runCount - 1;
    const expected = last ? length % runLength : runLength;
    // The last read asks for one byte more than there should be.
    const into = memory.subarray(0, expected + Number(last));
    const input = await file.readInto(into, body.inputStart + index * runLength);
    if (input.length !== expected) {
      // A stream's error, where a declared size gives it one.
      if (input.length < expected) body.checkLength(index * runLength + input.length);
      throw fault('SIZE_MISMATCH', 'The source changed size while it was read. Try again.');
    }
    const run = { firstUnit: index * units, last, input };
    return body.process(run, memory.subarray(runLength), ciphers[lane % ciphers.length]);
  }

  let nextRun = 0;
  let delivered: Promise<void> = Promise.resolve();

  async function runLane(lane: number): Promise<void> {
    const shared = new SharedArrayBuffer(runLength + units * body.layout.sealedUnit);
    const memory = new Uint8Array(shared) as Uint8Array as Bytes;
    while (nextRun < runCount) {
      const result = processRun(nextRun++, memory, lane);
      // Its failure is raised in its turn, below.
      result.catch(() => undefined);
      delivered = delivered.then(async () => {
        const piece = await result;
        await deliver(piece);
        if (piece.error) throw piece.error;
      });
      await delivered;
    }
  }

  const workers = length >= MIN_SIZE_FOR_WORKERS ? hireWorkers(body) : [];
  const ciphers = workers.length > 0 ? workers.map(({ cipher }) => cipher) : [body.cipher];
  try {
    const lanes = Array.from({ length: ciphers.length * LANES_PER_CIPHER }, (_, i) => runLane(i));
    await Promise.all(lanes);
  } finally {
    await Promise.all(workers.map((worker) => worker.dismiss()));
  }
}
