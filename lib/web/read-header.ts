import { askApplication, checkHeader } from '../core/header-checks.js';
import { optionalSecret, readingSettings } from '../core/options.js';
import { headerInput, toSource } from '../core/ranges.js';
import { webBackend } from '../crypto/web-backend.js';
import type { Header, RandomAccessSource, ReadHeaderOptions } from '../types.js';
import { viewOf } from '../util/bytes.js';

/**
 * Checks a file from its header alone, with no secret.
 *
 * @param file - A `File` or `Blob`, which must also have the length that its header declares, or
 *   bytes, which may be just the start of a package.
 * @param options - What to demand. With `key` or `passphrase` the header is verified in full.
 * @returns The header.
 * @throws A header error (see `ErrorCode`), or `SIZE_MISMATCH` for a file that is too long.
 * @example
 * const header = await readHeader(input.files[0], { flag: 'THEME', signedBy: senderKey });
 */
export async function readHeader(
  file: Blob | Uint8Array | ArrayBuffer | RandomAccessSource,
  options: ReadHeaderOptions = {},
): Promise<Header> {
  const settings = readingSettings(options);
  const secret = optionalSecret(options);
  const input = headerInput(file, settings.limits);
  const packageLength = viewOf(file) ? undefined : toSource(file).size;

  if (secret === undefined && settings.signedBy === 'anyone') {
    const { header } = await checkHeader(webBackend, input, settings, undefined, packageLength);
    await askApplication(settings.validate, header);
    return header;
  }
  // Only now is the code that reads keys needed, and bundlers make it a chunk of its own.
  const { inspectionFromSettings } = await import('../core/decrypt.js');
  return (await inspectionFromSettings(webBackend, settings, secret)(input, { packageLength }))
    .header;
}
