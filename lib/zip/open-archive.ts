// A package whose content is a ZIP, read where it lies.
import { resolve } from 'node:path';
import { decryption } from '../core/decrypt.js';
import type { Parsed } from '../core/schema.js';
import { nodeBackend } from '../node/backend.js';
import { toPath } from '../node/fs/input.js';
import { openPackageWith, type Source } from '../node/random-access.js';
import type { DecryptedHeader, Metadata } from '../types.js';
import { archiveOpener, type ZipArchive } from './archive.js';
import type { ArchiveOptions } from './options.js';

/** A package with a ZIP in it, open for reading. */
export interface Archive<M = Metadata> extends ZipArchive {
  readonly header: DecryptedHeader<M>;
}

/**
 * Opens a package whose content is a ZIP. It fetches and verifies the ZIP's directory, and later
 * only the entries that are asked for.
 *
 * @param source - The package: a path, a `file:` URL, bytes, a `Blob` or a `RandomAccessSource`. It
 *   is read on demand, so leave it as it is until `close()`.
 * @param options - `key` or `passphrase`, and what to demand of the package, as for `openPackage`.
 *   For the ZIP: `nameEncoding`, `limits.maxEntries` and `limits.maxExtractedSize`.
 * @returns The archive, with its `header` and `entries`, once no name in it leads outside, no file
 *   is there twice and no entries overlap. Call its `close()` when you are done.
 * @throws `BAD_ARCHIVE` if the content is not one whole ZIP, is unsafe, or needs `nameEncoding`.
 * @throws `LIMIT_EXCEEDED` for too many entries or folders, or too large a directory or package.
 * @throws A header error, such as `NOT_A_PACKAGE`, `NO_MATCHING_KEY` or `UNTRUSTED_SIGNER`, or a body
 *   error, such as `BODY_TAMPERED` or `TRUNCATED` (see `ErrorCode`).
 * @throws TypeError or RangeError for a wrong argument, or an error of the system or of the source.
 * @example
 * await using archive = await openArchive('skin.theme', { key, signedBy });
 * const manifest = JSON.parse(await archive.read('manifest.json'));
 * if (manifest.version === 2) await archive.extract('themes/dark');
 */
export async function openArchive<M = Metadata>(
  source: Source,
  options: ArchiveOptions<Parsed<M>>,
): Promise<Archive<Parsed<M>>> {
  const operation = decryption(nodeBackend, options);
  const isPath = typeof source === 'string' || source instanceof URL;
  const open = archiveOpener(options, isPath ? [resolve(toPath(source, 'source'))] : []);
  const content = await openPackageWith(operation, source, options.signal);
  return Object.assign(await open(content), { header: content.header });
}
