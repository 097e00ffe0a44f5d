import { loadKeyWith } from '../keys/load.js';
import type { Key, KeyInput } from '../types.js';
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
export function loadKey(
  input: KeyInput,
  options: { passphrase?: string | undefined } = {},
): Promise<Key> {
  return loadKeyWith(webBackend, input, options);
}
