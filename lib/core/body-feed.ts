import { ByteBuffer } from '../format/byte-buffer.js';
import type { Bytes } from '../format/bytes.js';
import { CHUNK_LENGTH, SEGMENT_CHUNKS } from '../format/offsets.js';
import { Batch } from './batch.js';
import type { Body } from './body.js';
import type { Piece } from './machine.js';

/** The most plaintext in one piece: one segment's worth. */
const PIECE_SIZE = SEGMENT_CHUNKS * CHUNK_LENGTH;

/** Cuts a body that arrives in writes of any size into runs of whole units. */
export class BodyFeed {
  readonly #body: Body;
  readonly #unitsPerPiece: number;
  readonly #pending = new ByteBuffer();
  readonly #batch: Batch;
  #nextUnit = 0;
  #received = 0;

  constructor(body: Body) {
    this.#body = body;
    this.#unitsPerPiece = PIECE_SIZE / body.layout.plainUnit;
    this.#batch = new Batch(body.backend, this.#unitsPerPiece * body.outputUnit);
  }

  async *write(bytes: Bytes, mayHold = false): AsyncGenerator<Piece> {
    const { maxInput, inputUnit, outputUnit } = this.#body;
    // What fits comes first, so that the outcome does not depend on where writes are cut.
    let rest = bytes.subarray(0, maxInput - this.#received);
    this.#received += bytes.length;
    if (!mayHold) yield* this.#batch.take();

    while (rest.length > 0) {
      const room = this.#unitsPerPiece - this.#batch.length / outputUnit;
      rest = this.#pending.fill(rest, room * inputUnit);
      // A full unit is never the last, so it need not wait for what follows.
      const units = Math.floor(this.#pending.length / inputUnit);
      if (units > 0) yield* this.#process(units * inputUnit, false, mayHold);
    }

    if (this.#received > maxInput) {
      yield* this.#batch.take();
      throw this.#body.tooLong();
    }
  }

  async *end(): AsyncGenerator<Piece> {
    yield* this.#batch.take();
    this.#body.checkLength(this.#received);
    yield* this.#process(this.#pending.length, true, false);
  }

  async *#process(length: number, last: boolean, hold: boolean): AsyncGenerator<Piece> {
    const run = { firstUnit: this.#nextUnit, last, input: this.#pending.bytes.subarray(0, length) };
    const result = await this.#body.process(run, hold ? this.#batch.room() : undefined);
    this.#pending.drop(length);
    this.#nextUnit += length / this.#body.inputUnit;

    if (hold) this.#batch.add(result);
    else if (!result.error || result.data.length > 0) yield result;
    if (this.#batch.isFull || result.error) yield* this.#batch.take();
    if (result.error) throw result.error;
  }
}
