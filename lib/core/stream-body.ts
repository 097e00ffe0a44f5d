// A body that arrives in order, in pieces of any size.
import { CHUNK_LENGTH, SEGMENT_CHUNKS } from '../format/lengths.js';
import type { Progress } from '../types.js';
import { ByteBuffer } from '../util/byte-buffer.js';
import type { ByteReader } from '../util/byte-reader.js';
import type { Bytes } from '../util/bytes.js';
import type { Body } from './body.js';
import type { Piece } from './operation.js';

/** The most plaintext in one piece of output: one segment's worth. */
const PIECE_SIZE = SEGMENT_CHUNKS * CHUNK_LENGTH;
/** Input this large is seldom alone, so its output waits a moment for more. */
const BULK_INPUT = 32 * 1024;
const MAX_WAIT_MS = 5;

/**
 * Cuts the rest of `input` into runs of whole units, and gives their output. What is released
 * before an error, and the error itself, do not depend on where the input is cut.
 */
export async function* streamBody(body: Body, input: ByteReader): AsyncGenerator<Piece> {
  const { inputUnit, maxInput } = body;
  const pending = new ByteBuffer();
  const held = new HeldOutput(body);
  let received = 0;
  let firstUnit = 0;

  try {
    for (;;) {
      const next = Promise.resolve(input.next());
      if (held.units > 0 && (await held.isDueBefore(next))) yield held.take();
      const bytes = await next;
      if (!bytes) break;
      const holds = bytes.length >= BULK_INPUT;
      if (held.units > 0 && !holds) yield held.take();

      let rest = bytes.subarray(0, maxInput - received);
      received += bytes.length;
      while (rest.length > 0) {
        rest = pending.fill(rest, held.freeUnits * inputUnit);
        // A full unit is never the last, so it need not wait for what follows.
        const units = Math.floor(pending.length / inputUnit);
        if (units === 0) break;

        const run = { firstUnit, last: false, input: pending.bytes.subarray(0, units * inputUnit) };
        const { error, ...piece } = await body.process(run, holds ? held.room() : undefined);
        pending.drop(run.input.length);
        firstUnit += units;

        if (holds) held.add(piece);
        else if (piece.data.length > 0) yield piece;
        if (error) throw error;
        if (held.freeUnits === 0) yield held.take();
      }
      if (received > maxInput) throw body.tooLong();
    }
  } catch (error) {
    if (held.units > 0) yield held.take();
    throw error;
  }
  if (held.units > 0) yield held.take();

  body.checkLength(received);
  const { error, ...piece } = await body.process({ firstUnit, last: true, input: pending.bytes });
  if (error) throw error;
  yield piece;
}

/** Joins the output of short runs: each piece costs its sink a trip through the thread pool. */
class HeldOutput {
  units = 0;
  readonly #body: Body;
  readonly #capacity: number;
  #memory: Bytes | undefined;
  #progress: Progress = { bytes: 0, total: undefined };
  #due: Promise<true> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(body: Body) {
    this.#body = body;
    this.#capacity = PIECE_SIZE / body.layout.plainUnit;
  }

  get freeUnits(): number {
    return this.#capacity - this.units;
  }

  /** Where the next run's output goes. */
  room(): Bytes {
    return this.#allocated().subarray(this.units * this.#body.outputUnit);
  }

  /** Counts in a piece that was written to `room()`. */
  add({ data, progress }: Piece): void {
    this.units += data.length / this.#body.outputUnit;
    this.#progress = progress;
  }

  /** Whether the output has waited long enough before `input` comes. */
  async isDueBefore(input: Promise<unknown>): Promise<boolean> {
    this.#due ??= new Promise((resolve) => (this.#timer = setTimeout(resolve, MAX_WAIT_MS, true)));
    return (await Promise.race([input, this.#due])) === true;
  }

  take(): Piece {
    clearTimeout(this.#timer);
    this.#due = undefined;
    let data = this.#allocated();
    if (this.freeUnits === 0) this.#memory = undefined;
    // A copy of a part: a view would also hand out the memory that was never filled.
    else data = new Uint8Array(data.subarray(0, this.units * this.#body.outputUnit));
    this.units = 0;
    return { data, progress: this.#progress };
  }

  #allocated(): Bytes {
    return (this.#memory ??= this.#body.backend.allocate(this.#capacity * this.#body.outputUnit));
  }
}
