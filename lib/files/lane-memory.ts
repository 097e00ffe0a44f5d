import type { Bytes } from '../format/bytes.js';

// The collector does not count shared memory, and would let file after file's pile up. So it is
// used again, and held weakly so that an idle process does not keep it.
const spare: WeakRef<SharedArrayBuffer>[] = [];

/** Lends memory that workers can share. It holds what the last borrower left in it. */
export async function withLaneMemory(
  length: number,
  use: (memory: Bytes) => Promise<void>,
): Promise<void> {
  let shared: SharedArrayBuffer | undefined;
  while (spare.length > 0 && shared?.byteLength !== length) shared = spare.pop()?.deref();
  if (shared?.byteLength !== length) shared = new SharedArrayBuffer(length);
  try {
    await use(new Uint8Array(shared) as Uint8Array as Bytes);
  } finally {
    spare.push(new WeakRef(shared));
  }
}
