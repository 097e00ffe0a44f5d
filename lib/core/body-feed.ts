import { ByteBuffer } from '../format/byte-buffer.js';
import type { Bytes } from '../format/bytes.js';
import { CHUNK_LENGTH, SEGMENT_CHUNKS } from '../format/offsets.js';
import type { Body } from './body.js';
import type { Piece } from './machine.js';

/** The most plaintext in one run: one segment's worth. */
const RUN_SIZE = SEGMENT_CHUNKS * CHUNK_LENGTH;

/** Cuts a body that arrives in writes of any size into runs of whole units. */
export class BodyFeed {
  readonly #body: Body;
  readonly #runLength: number;
  readonly #pending = new ByteBuffer();
  #nextUnit = 0;
  #received = 0;

  constructor(body: Body) {
    this.#body = body;
    this.#runLength = (RUN_SIZE / body.layout.plainUnit) * body.inputUnit;
  }

  async *write(bytes: Bytes, mayHold = false): AsyncGenerator<Piece> {
    const { maxInput } = this.#body;
    // What fits comes first, so that the outcome does not depend on where writes are cut.
    let rest = bytes.subarray(0, maxInput - this.#received);
    this.#received += bytes.length;
    while (rest.length > 0) {
      rest = this.#pending.fill(rest, this.#runLength);
      if (this.#pending.length === this.#runLength) yield* this.#fullUnits();
    }
    const isTooLong = this.#received > maxInput;
    if (isTooLong || !mayHold) yield* this.#fullUnits();
    if (isTooLong) throw this.#body.tooLong();
  }

  async *end(): AsyncGenerator<Piece> {
    yield* this.#fullUnits();
    this.#body.checkLength(this.#received);
    yield* this.#process(this.#pending.length, true);
  }

  /** A full unit is never the last, so it need not wait for what follows. */
  async *#fullUnits(): AsyncGenerator<Piece> {
    const length = this.#pending.length - (this.#pending.length % this.#body.inputUnit);
    if (length > 0) yield* this.#process(length, false);
  }

  async *#process(length: number, last: boolean): AsyncGenerator<Piece> {
    const input = this.#pending.bytes.subarray(0, length);
    const result = await this.#body.process({ firstUnit: this.#nextUnit, last, input });
    this.#pending.drop(length);
    this.#nextUnit += length / this.#body.inputUnit;
    if (!result.error || result.data.length > 0) yield result;
    if (result.error) throw result.error;
  }
}
