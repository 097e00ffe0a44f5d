import type { Bytes } from '../../util/bytes.js';

// The collector does not count shared memory, and would let file after file's pile up. So it is
// used again, and held weakly so that an idle process does not keep it.
const spare: WeakRef<ArrayBufferLike>[] = [];

/** Memory that workers can share. It holds what the last borrower left in it. */
export function borrowMemory(length: number): Bytes {
  let shared: ArrayBufferLike | undefined;
  while (spare.length > 0 && shared?.byteLength !== length) shared = spare.pop()?.deref();
  if (shared?.byteLength !== length) shared = new SharedArrayBuffer(length);
  return new Uint8Array(shared) as Bytes;
}

/** Call it only once no read, write or worker can still touch the memory. */
export function returnMemory(memory: Bytes): void {
  spare.push(new WeakRef(memory.buffer));
}
