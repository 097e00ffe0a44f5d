import { loadKeyWith } from '../keys/load.js';
import { publicHalf } from '../keys/public-half.js';
import type { Key, KeyInput, KeyOptions } from '../types.js';
import { webBackend } from '../crypto/web-backend.js';

export { generateKeyPair } from '../keys/generate.js';

/**
 * Reads and checks a key once, for use with many packages. It also opens an encrypted key.
 *
 * @param input - A key in any accepted form.
 * @param options - The `passphrase` of an encrypted key.
 * @returns The key, which works wherever one is wanted and shows no secret when it is printed.
 * @throws `INVALID_KEY`
 * @example
 * const key = await loadKey(await file.text(), { passphrase });
 */
export function loadKey(input: KeyInput, options: KeyOptions = {}): Promise<Key> {
  return loadKeyWith(webBackend, input, options);
}

/**
 * Gives the public half of a key, to hand to a sender or a receiver.
 *
 * @param input - A private or public key in any accepted form.
 * @param options - The `passphrase` of an encrypted key.
 * @returns PEM text, or where PEM would change what the key can do, an OpenSSH line or JWK text.
 * @throws `INVALID_KEY`, also for an `aes-kw` key, which has no public half.
 * @example
 * const publicKey = await exportPublicKey(privateKey);
 */
export async function exportPublicKey(input: KeyInput, options: KeyOptions = {}): Promise<string> {
  return publicHalf(await loadKeyWith(webBackend, input, options));
}
