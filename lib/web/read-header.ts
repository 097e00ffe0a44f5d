import { HeaderReader } from '../core/header-reader.js';
import { keyUse, readHeaderBytes, toSource } from '../core/source.js';
import { webBackend } from '../crypto/web-backend.js';
import { viewOf } from '../format/bytes.js';
import type { Header, RandomAccessSource, ReadHeaderOptions } from '../types.js';

/**
 * Checks a file from its header alone, with no secret. A `File` or `Blob` must also have the length
 * that its header declares; bytes may be just the start of a package.
 *
 * @example
 * const header = await readHeader(input.files[0], { flag: 'THEME', signedBy: senderKey });
 */
export async function readHeader(
  file: Blob | Uint8Array | ArrayBuffer | RandomAccessSource,
  options: ReadHeaderOptions = {},
): Promise<Header> {
  const reader = new HeaderReader(webBackend, options, keyUse(options), async (...keys) =>
    (await import('../core/keyring.js')).loadKeyring(...keys),
  );
  const source = toSource(file);
  const bytes = await readHeaderBytes(reader, source);
  return (await reader.accept(bytes, viewOf(file) ? undefined : source.size)).header;
}
