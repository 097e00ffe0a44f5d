import { loadKeyWith } from '../core/load-key.js';
import { openWhole, sealWhole } from '../core/whole.js';
import { nodeBackend } from '../crypto/node-backend.js';
import type { DecryptedHeader, DecryptOptions, EncryptOptions, Key, KeyInput } from '../types.js';

/**
 * Seals a small plaintext in memory, and declares its size. A string is taken as UTF-8.
 *
 * @example
 * const sealed = await encrypt('hello', { to: publicKey });
 */
export async function encrypt(
  plaintext: Uint8Array | ArrayBuffer | string,
  options: EncryptOptions,
): Promise<Buffer> {
  return Buffer.from((await sealWhole(nodeBackend, plaintext, options)).buffer);
}

/**
 * Opens a small package in memory.
 *
 * @example
 * const { header, data } = await decrypt(sealed, { key: privateKey });
 */
export async function decrypt(
  sealed: Uint8Array | ArrayBuffer,
  options: DecryptOptions,
): Promise<{ header: DecryptedHeader; data: Buffer }> {
  const { header, data } = await openWhole(nodeBackend, sealed, options);
  return { header, data: Buffer.from(data.buffer) };
}

/**
 * Reads and checks a key once, for use with many packages. It also opens an encrypted key.
 *
 * @example
 * const key = await loadKey(await readFile('server.key'), { passphrase });
 */
export function loadKey(
  input: KeyInput,
  options: { passphrase?: string | undefined } = {},
): Promise<Key> {
  return loadKeyWith(nodeBackend, input, options);
}
