import { loadKeyWith } from '../core/load-key.js';
import { openWhole, sealWhole } from '../core/whole.js';
import { webBackend } from '../crypto/web-backend.js';
import type { DecryptedHeader, DecryptOptions, EncryptOptions, Key, KeyInput } from '../types.js';

/** Seals a small plaintext in memory, and declares its size. A string is taken as UTF-8. */
export function encrypt(
  plaintext: Uint8Array | ArrayBuffer | string,
  options: EncryptOptions,
): Promise<Uint8Array<ArrayBuffer>> {
  return sealWhole(webBackend, plaintext, options);
}

/** Opens a small package in memory. */
export function decrypt(
  sealed: Uint8Array | ArrayBuffer,
  options: DecryptOptions,
): Promise<{ header: DecryptedHeader; data: Uint8Array<ArrayBuffer> }> {
  return openWhole(webBackend, sealed, options);
}

/** Reads and checks a key once, for use with many packages. It also opens an encrypted key. */
export function loadKey(
  input: KeyInput,
  options: { passphrase?: string | undefined } = {},
): Promise<Key> {
  return loadKeyWith(webBackend, input, options);
}
