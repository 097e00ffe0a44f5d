import { abortable } from '../abortable.js';
import { drive, type Machine, type Piece } from '../core/machine.js';
import type { Header, RunOptions } from '../types.js';
import type { Input } from './input.js';
import { fitsLanes, runLanes } from './lanes.js';
import type { Output, Target } from './output.js';

/** Runs a machine from an input to a target, which is not touched until the header is accepted. */
export async function transfer(
  machine: Machine,
  input: Input,
  target: Target,
  { signal, onProgress }: RunOptions,
): Promise<Header> {
  const { header, body, data, pieces } = await abortable(drive(machine, input.pieces()), signal);

  await writeTo(target, signal, async (output) => {
    const deliver = async (piece: Piece) => {
      signal?.throwIfAborted();
      await output.write(piece.data);
      if (!signal?.aborted) onProgress?.(piece.progress);
    };
    await output.write(data);
    if (input.file && fitsLanes(input.file, body)) await runLanes(input.file, body, deliver);
    else for await (const piece of pieces) await deliver(piece);
  });
  return header;
}

/** Commits the output if `fill` succeeds, and otherwise discards it. */
export async function writeTo(
  target: Target,
  signal: AbortSignal | undefined,
  fill: (output: Output) => Promise<void>,
): Promise<void> {
  const opening = target.open();
  try {
    const output = await abortable(opening, signal);
    await abortable(fill(output), signal);
    signal?.throwIfAborted();
    await output.commit();
  } catch (error) {
    const discarded = opening.then((output) => output.discard()).catch(() => undefined);
    // Opening a FIFO waits for a reader, and there is nothing of it to clean up.
    if (target.isAtomic) await discarded;
    throw error;
  }
}
