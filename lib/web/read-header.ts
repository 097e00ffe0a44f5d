import { askApplication, checkHeader } from '../core/header-checks.js';
import type { Hints } from '../core/operation.js';
import { optionalSecret, readingSettings } from '../core/options.js';
import { headerInput } from '../core/ranges.js';
import type { Parsed } from '../core/schema.js';
import { sha256 } from '../crypto/web-hash.js';
import type { Header, Metadata, RandomAccessSource, ReadHeaderOptions } from '../types.js';

/**
 * Checks a file from its header alone, with no secret.
 *
 * @param file - A `File` or `Blob`, which must have the length that its header declares or be that
 *   header alone; or bytes, which may be any start of a package.
 * @param options - What to demand. With `key` or `passphrase` the header is verified in full.
 * @returns The header.
 * @throws A header error (see `ErrorCode`), or `SIZE_MISMATCH` for a file that is too long.
 * @example
 * const header = await readHeader(input.files[0], { flag: 'THEME', signedBy: senderKey });
 */
export function readHeader<M = Metadata>(
  file: Blob | Uint8Array | ArrayBuffer | RandomAccessSource,
  options: ReadHeaderOptions<Parsed<M>> = {},
): Promise<Header<Parsed<M>>> {
  return checkFile(file, options, { mayBeHeaderAlone: true });
}

/** @internal {@link readHeader}, with the caller's own hints. */
export async function checkFile<M>(
  file: unknown,
  options: ReadHeaderOptions<M>,
  given: Hints,
): Promise<Header<M>> {
  const settings = readingSettings(options);
  const secret = optionalSecret(options);
  const { reader, packageLength } = headerInput(file, settings.limits);
  const hints = { ...given, packageLength };

  const takesAnyone = settings.signedBy === 'anyone' && options.revokedSigners === undefined;
  if (secret === undefined && takesAnyone && !settings.schema) {
    const { header } = await checkHeader({ sha256 }, reader, settings, undefined, hints);
    await askApplication(settings, header, hints);
    return header as Header<M>;
  }
  const { inspectionFromSettings, webBackend } = await import('./inspect.js');
  return (await inspectionFromSettings(webBackend, settings, secret)(reader, hints)).header;
}
