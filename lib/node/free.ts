import { MessageChannel, type MessagePort } from 'node:worker_threads';

/** Node 20 lacks `transfer`. */
type Transferable = ArrayBuffer & { transfer?(length: number): unknown };

let closedPort: MessagePort | undefined;

/**
 * Frees a buffer now, by transferring it to nowhere. Left to the collector, thousands pile up: each
 * new one costs fresh pages, and from Node 24 on a few MiB of them cost a full collection.
 *
 * @param spent - No user has seen it.
 * @param length - That of the buffers which its maker allocates singly. Any other may be a slice of
 *   a pool, and is left alone.
 */
export function free(spent: Uint8Array, length: number): void {
  const memory = spent.buffer as Transferable;
  if (spent.length !== length || memory.byteLength !== length) return;
  if (memory.transfer) {
    memory.transfer(0);
    return;
  }
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(null, [memory]);
}
