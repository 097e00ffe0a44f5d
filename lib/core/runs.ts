// A body's runs, wherever they were cut: several under way, on any thread, and delivered in order.
import type { Run, Share } from '../crypto/pool.js';
import { layoutOf } from '../format/lengths.js';
import type { Eventually } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';
import { inOrder } from '../util/in-order.js';
import type { Body, Piece, RunResult } from './body.js';

/** Plaintext in a full run: one segment's worth. */
export const RUN_SIZE = layoutOf(true).plainUnit;
/** Room for the input or the output of any run. */
export const RUN_MEMORY = layoutOf(true).sealedUnit;

/** A run, and the borrowed memory that its input lies in, if it does. */
export interface CutRun extends Run {
  readonly borrowed: Bytes | undefined;
}

/** Whether a piece is its receiver's to keep, or holds only until the next is asked for. */
export type Ownership = 'given' | 'lent';

/**
 * Gives the output of the runs that `cut` makes, up to the first unit that fails. Errors are raised
 * here, and a run that no worker does is done here, so threads change nothing but the speed.
 */
export async function* processRuns(
  body: Body,
  cut: (share: Share) => Iterable<() => Eventually<CutRun>> | AsyncIterable<CutRun>,
  ownership: Ownership,
): AsyncGenerator<Piece> {
  const { backend, task } = body;
  const share = backend.share?.(task, body.size) ?? alone();
  const reusesOutput = ownership === 'lent';
  const spareOutput: Bytes[] = [];
  // Where pieces are lent, one is being written while the next is made.
  const atOnce = () => Math.max(share.runsAtOnce(), reusesOutput ? 2 : 1);

  async function process(next: CutRun | (() => Eventually<CutRun>)): Promise<RunResult> {
    const { borrowed, ...run } = typeof next === 'function' ? await next() : next;
    const outputLength = body.outputLengthOf(run);
    const memory = () =>
      reusesOutput && borrowed ? (spareOutput.pop() ?? backend.allocate(RUN_MEMORY)) : undefined;
    let output = memory();

    const offered = borrowed && share.offer({ ...run, outputLength, output });
    const done = await offered;
    if (offered && !done) output = memory();
    const result = done
      ? body.resultOf(run, done.output, done.failedUnit)
      : await body.process(run, output);
    if (borrowed) share.giveBack(borrowed);
    // Node handles a worker's replies in one turn for as long as they keep coming.
    if (done) await backend.nextTurn();
    return result;
  }

  try {
    for await (const { error, ...piece } of inOrder(cut(share), atOnce, process)) {
      if (!error || piece.data.length > 0) yield piece;
      if (error) throw error;
      const { buffer } = piece.data;
      if (reusesOutput && buffer.byteLength === RUN_MEMORY)
        spareOutput.push(new Uint8Array(buffer));
    }
  } finally {
    share.leave();
  }
}

/** With no workers. WebCrypto may have threads of its own, so the next run is cut meanwhile. */
function alone(): Share {
  const spare: Bytes[] = [];
  let hasCutMany = false;
  return {
    runsAtOnce: () => (hasCutMany ? 2 : 1),
    borrow: () => spare.pop() ?? new Uint8Array(RUN_MEMORY),
    giveBack(memory) {
      hasCutMany = true;
      spare.push(memory);
    },
    offer: () => undefined,
    leave: () => undefined,
  };
}
