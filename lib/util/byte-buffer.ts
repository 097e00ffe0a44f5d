import { EMPTY, type Bytes } from './bytes.js';

/** Gathers copies of input, so that a writer may reuse its own. Grows only as bytes arrive. */
export class ByteBuffer {
  #memory = EMPTY;
  #length = 0;

  get length(): number {
    return this.#length;
  }

  /** A view that holds until the next `fill` or `drop`. */
  get bytes(): Bytes {
    return this.#memory.subarray(0, this.#length);
  }

  /** Takes from `input` until `target` bytes are held, and returns what is left of it. */
  fill(input: Bytes, target: number): Bytes {
    const taken = input.subarray(0, Math.max(0, target - this.#length));
    const needed = this.#length + taken.length;
    if (needed > this.#memory.length) {
      const larger = new Uint8Array(Math.min(target, needed * 2));
      larger.set(this.bytes);
      this.#memory = larger;
    }
    this.#memory.set(taken, this.#length);
    this.#length = needed;
    return input.subarray(taken.length);
  }

  drop(count: number): void {
    this.#memory.copyWithin(0, count, this.#length);
    this.#length -= count;
  }
}
