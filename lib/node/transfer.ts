import type { Operation } from '../core/operation.js';
import { streamBody } from '../core/stream-body.js';
import type { RunOptions } from '../types.js';
import { abortable } from '../util/async.js';
import { fileBody, suitsFileBody } from './file-body.js';
import type { Input } from './fs/input.js';
import type { Output, Target } from './fs/output.js';

/** Runs an operation from an input to a target, which is not touched until the header is accepted. */
export async function transfer<H>(
  operation: Operation<H>,
  { reader, file }: Pick<Input, 'reader' | 'file'>,
  target: Target,
  { signal, onProgress }: RunOptions,
): Promise<H> {
  // With no `packageLength`, a file of the wrong length fails as it would in a stream.
  const starting = operation(reader, { size: file?.size, signal });
  const { header, headerBytes, body } = await abortable(starting, signal);

  await writeTo(target, signal, async (output) => {
    await output.write(headerBytes);
    const pieces =
      file && suitsFileBody(body, file) ? fileBody(body, file) : streamBody(body, reader, 'lent');
    for await (const { data, progress } of pieces) {
      signal?.throwIfAborted();
      await output.write(data);
      if (!signal?.aborted) onProgress?.(progress);
    }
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
