// A body's runs, wherever they were cut: several under way, on any thread, and delivered in order.
import type { InputMemory, Run, Share } from '../crypto/pool.js';
import { layoutOf } from '../format/lengths.js';
import type { Bytes } from '../util/bytes.js';
import { inOrder } from '../util/in-order.js';
import type { Body, Piece, RunResult } from './body.js';

/** Plaintext in a stream's full run: one segment's worth. */
export const RUN_SIZE = layoutOf(true).plainUnit;
/** Room for the input or the output of such a run. */
export const RUN_MEMORY = layoutOf(true).sealedUnit;

/** A run, and the borrowed memory that its input lies in, if it does. */
export interface CutRun extends Run {
  readonly borrowed: Bytes | undefined;
}

/** A run that is read once it is in the window, so that several reads overlap. */
export type UnreadRun = () => Promise<CutRun>;

/** Whether a piece is its receiver's to keep, or holds only until the next is asked for. */
export type Ownership = 'given' | 'lent';

/**
 * Gives the output of the runs that `cut` makes, up to the first unit that fails. Errors are raised
 * here, and a run that no worker does is done here, so threads change nothing but the speed.
 */
export async function* processRuns(
  body: Body,
  cut: (memory: InputMemory) => AsyncIterable<CutRun> | Iterable<UnreadRun>,
  ownership: Ownership,
): AsyncGenerator<Piece> {
  const { backend } = body;
  const share = backend.share?.(body.task, body.size) ?? alone();
  const isLent = ownership === 'lent';
  const spare: Bytes[] = [];
  let underWay = 0;
  // A lent piece is being written while the next is made.
  const atOnce = () => Math.max(share.runsAtOnce(), isLent ? 2 : 1);

  function outputFor(run: Run): Bytes {
    const length = body.outputLengthOf(run);
    if (!isLent) return backend.allocate(length);
    const used = spare.pop();
    const fits = used && used.length >= length;
    return (fits ? used : backend.allocate(Math.max(length, RUN_MEMORY))).subarray(0, length);
  }

  async function processBorrowed(run: Run): Promise<RunResult> {
    const output = outputFor(run);
    const offered = share.offer({ ...run, output });
    if (!offered) return body.process(run, output);
    const done = await offered;
    // A worker that dies takes the output's memory with it.
    if (!done) return body.process(run, outputFor(run));
    // Node handles a worker's replies in one turn for as long as they keep coming.
    await backend.nextTurn();
    return body.resultOf(run, done.output, done.failedUnit);
  }

  async function processOne(next: CutRun | UnreadRun): Promise<RunResult> {
    underWay++;
    const { borrowed, ...run } = typeof next === 'function' ? await next() : next;
    if (!borrowed) return body.process(run);
    const result = await processBorrowed(run);
    share.giveBack(borrowed);
    return result;
  }

  try {
    for await (const { error, ...piece } of inOrder(cut(share), atOnce, processOne)) {
      if (!error || piece.data.length > 0) yield piece;
      if (error) throw error;
      // A writer may now stay silent for ever, and must not hold a part of the budget meanwhile.
      if (--underWay === 0) share.leave();
      const { buffer } = piece.data;
      if (isLent && buffer.byteLength >= RUN_MEMORY) spare.push(new Uint8Array(buffer));
    }
  } finally {
    share.leave();
  }
}

/**
 * With no workers. WebCrypto may have threads of its own, as in Firefox, so the next run is gathered
 * meanwhile. The first is awaited, so that early damage fails the write that brought it.
 */
function alone(): Share {
  const spare: Bytes[] = [];
  let isPastFirstRun = false;
  return {
    runsAtOnce: () => (isPastFirstRun ? 2 : 1),
    isCrowded: () => false,
    borrow: (length) => spare.pop() ?? new Uint8Array(length),
    giveBack(memory) {
      isPastFirstRun = true;
      spare.push(memory);
    },
    offer: () => undefined,
    leave: () => undefined,
  };
}
