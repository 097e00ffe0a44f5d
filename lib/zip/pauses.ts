// Small files are dealt with on the spot, since a trip to the thread pool for each call would cost
// more than the call. These pauses keep that from holding up the process.
import { setImmediate } from 'node:timers/promises';

/** How long work on the spot may go on before other callbacks get a turn. */
const TURN_MS = 4;

/** Gives what to await between steps, so that timers, signals and other requests are served. */
export function pauses(signal: AbortSignal | undefined): () => Promise<void> {
  let due = performance.now() + TURN_MS;
  return async () => {
    if (performance.now() < due) return;
    await setImmediate();
    signal?.throwIfAborted();
    due = performance.now() + TURN_MS;
  };
}
