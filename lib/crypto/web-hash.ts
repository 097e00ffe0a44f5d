// The part of the web backend that checks a header. A page that does no more loads only this.
import type { Bytes } from '../util/bytes.js';

export function subtle(): SubtleCrypto {
  const api = crypto.subtle as SubtleCrypto | undefined;
  if (!api) throw new TypeError('sealpack needs WebCrypto: serve this page over HTTPS.');
  return api;
}

/** A timer may wait for two turns, and at 50 ms a page feels stuck. */
const TURN_MS = 5;
let turnStarted = 0;

/** WebCrypto can answer without leaving the current task, so awaiting it is no pause. */
export async function nextTurn(): Promise<void> {
  if (performance.now() - turnStarted < TURN_MS || typeof MessageChannel !== 'function') return;
  // A message, because a background tab delays each timer by a second or more.
  const { port1, port2 } = new MessageChannel();
  await new Promise((resolve) => {
    port1.onmessage = resolve;
    port2.postMessage(undefined);
  });
  port1.close();
  turnStarted = performance.now();
}

/** Every key that is read and every header is hashed, so their work gets its pauses here. */
export async function sha256(data: Bytes): Promise<Bytes> {
  const digest = await subtle().digest('SHA-256', data);
  await nextTurn();
  return new Uint8Array(digest);
}
