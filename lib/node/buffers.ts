// Small packages, whole in memory.
import { decryption } from '../core/decrypt.js';
import { encryption } from '../core/encrypt.js';
import { runInMemory } from '../core/operation.js';
import type { Parsed } from '../core/schema.js';
import type { DecryptedHeader, DecryptOptions, EncryptOptions, Metadata } from '../types.js';
import { bytesOrText, requireBytes } from '../util/bytes.js';
import { nodeBackend } from './backend.js';

/**
 * Seals a small plaintext in memory, and declares its size.
 *
 * @param plaintext - Bytes, which may be reused as soon as this returns, or text to seal as UTF-8.
 * @param options - `to` or `passphrase`, and what the header is to say.
 * @returns The package.
 * @throws `INVALID_KEY`, `LIMIT_EXCEEDED` for too large a header, or `SIZE_MISMATCH`.
 * @example
 * const sealed = await encrypt('hello', { to: publicKey });
 */
export async function encrypt(
  plaintext: Uint8Array | ArrayBuffer | string,
  options: EncryptOptions,
): Promise<Buffer> {
  const bytes = bytesOrText(plaintext, 'The plaintext');
  const { data } = await runInMemory(encryption(nodeBackend, options), bytes);
  return Buffer.from(data.buffer);
}

/**
 * Opens a small package in memory.
 *
 * @param sealed - The whole package. It may be reused as soon as this returns.
 * @param options - `key` or `passphrase`, and what to demand of the package.
 * @returns The header and all of the plaintext.
 * @throws A header error or a body error: see `ErrorCode`.
 * @example
 * const { header, data } = await decrypt(sealed, { key, signedBy });
 */
export async function decrypt<M = Metadata>(
  sealed: Uint8Array | ArrayBuffer,
  options: DecryptOptions<Parsed<M>>,
): Promise<{ header: DecryptedHeader<Parsed<M>>; data: Buffer }> {
  const operation = decryption(nodeBackend, options);
  const { header, data } = await runInMemory(operation, requireBytes(sealed, 'The package'));
  return { header, data: Buffer.from(data.buffer) };
}
