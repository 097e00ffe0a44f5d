import type { Backend } from '../crypto/backend.js';
import type { Bytes } from '../format/bytes.js';
import type { Progress } from '../types.js';
import type { Piece } from './machine.js';

/** Gathers the output of several short runs into one piece. */
export class Batch {
  readonly #backend: Backend;
  readonly #capacity: number;
  #memory: Bytes | undefined;
  #length = 0;
  #progress: Progress | undefined;

  constructor(backend: Backend, capacity: number) {
    this.#backend = backend;
    this.#capacity = capacity;
  }

  get length(): number {
    return this.#length;
  }

  get isFull(): boolean {
    return this.#length === this.#capacity;
  }

  /** Where the next run's output goes. */
  room(): Bytes {
    this.#memory ??= this.#backend.allocate(this.#capacity);
    return this.#memory.subarray(this.#length);
  }

  /** Counts in a piece that was written to `room()`. */
  add({ data, progress }: Piece): void {
    this.#length += data.length;
    this.#progress = progress;
  }

  /** Gives out what it holds, if anything. */
  *take(): Generator<Piece> {
    if (!this.#memory || !this.#progress || this.#length === 0) return;
    // A copy of a part: a view would also hand out the memory that was never filled.
    const data = this.isFull
      ? this.#memory
      : new Uint8Array(this.#memory.subarray(0, this.#length));
    if (this.isFull) this.#memory = undefined;
    this.#length = 0;
    yield { data, progress: this.#progress };
  }
}
