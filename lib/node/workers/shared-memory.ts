import type { InputMemory } from '../../crypto/pool.js';
import type { Bytes } from '../../util/bytes.js';

// The collector does not count shared memory, and would let it pile up. So it is used again, and
// held weakly so that an idle process does not keep it.
const spareByLength: Record<number, WeakRef<ArrayBufferLike>[]> = {};

// A page in Electron has none to share. A worker is then sent a copy.
const Memory = typeof SharedArrayBuffer === 'function' ? SharedArrayBuffer : ArrayBuffer;

/** Memory that workers can read. Only input lies here: no user ever sees it. */
export const sharedMemory: Pick<InputMemory, 'borrow' | 'giveBack'> = {
  borrow(length) {
    const spare = spareByLength[length] ?? [];
    let shared: ArrayBufferLike | undefined;
    while (!shared && spare.length > 0) shared = spare.pop()?.deref();
    return new Uint8Array(shared ?? new Memory(length)) as Bytes;
  },
  giveBack: ({ buffer }) => (spareByLength[buffer.byteLength] ??= []).push(new WeakRef(buffer)),
};
