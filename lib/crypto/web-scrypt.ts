// WebCrypto has no scrypt. This is loaded only for a passphrase.
import { scryptAsync } from '@noble/hashes/scrypt.js';
import type { Bytes } from '../util/bytes.js';

/** With r = 8 and p = 1; 32 bytes. It pauses as it goes, so the page stays responsive. */
export async function scrypt(passphrase: Bytes, salt: Bytes, logN: number): Promise<Bytes> {
  const cost = { N: 2 ** logN, r: 8, p: 1, dkLen: 32, maxmem: 2 ** (logN + 10) + 2 ** 20 };
  return new Uint8Array(await inBackground(() => scryptAsync(passphrase, salt, cost)));
}

/**
 * Runs work that pauses with `scheduler.yield()`. Such a pause inherits its task's priority, and
 * at the usual one it resumes ahead of timers and messages, which then never run.
 */
function inBackground<T>(work: () => Promise<T>): Promise<T> {
  if (typeof scheduler === 'undefined' || !('postTask' in scheduler)) return work();
  return scheduler.postTask(work, { priority: 'background' });
}
