import type { Bytes } from '../format/bytes.js';
import type { Header, Progress } from '../types.js';
import type { Body } from './body.js';

/** An accepted or a new header. `data` is what of it belongs in the output. */
export interface Opening {
  readonly header: Header;
  readonly body: Body;
  readonly data: Bytes;
}

/** Verified output. Its receiver owns `data`. */
export interface Piece {
  readonly progress: Progress;
  readonly data: Bytes;
}

export type Output<O = Opening> = O | Piece;

/**
 * Turns input into one `Opening`, then `Piece`s, with no I/O of its own. Call `start`, `write` any
 * number of times and `end`, draining each before the next; after an error, call nothing.
 *
 * Work is done as output is taken, a bounded run at a time, so one huge write costs no more memory
 * than many small ones. Once a `write` is drained, its bytes are no longer needed.
 */
export interface Machine<O = Opening> {
  start(): AsyncIterable<Output<O>>;
  /** With `mayHold`, output can wait for more input, until a write without it or the end. */
  write(bytes: Bytes, mayHold?: boolean): AsyncIterable<Output<O>>;
  end(): AsyncIterable<Output<O>>;
}

/** A machine whose input is pulled from a source as its output is needed. */
export async function drive<O>(
  machine: Machine<O>,
  source: AsyncIterable<Bytes> | Iterable<Bytes>,
): Promise<O & { pieces: AsyncGenerator<Piece> }> {
  async function* outputs() {
    yield* machine.start();
    for await (const bytes of source) yield* machine.write(bytes);
    yield* machine.end();
  }
  const rest = outputs();
  const opening = (await rest.next()).value as O;
  return { ...opening, pieces: rest as AsyncGenerator<Piece> };
}
