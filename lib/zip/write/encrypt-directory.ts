// A folder, as a ZIP, into a package.
import { finished } from 'node:stream/promises';
import { encryption } from '../../core/encrypt.js';
import type { Operation } from '../../core/operation.js';
import { nodeBackend } from '../../node/backend.js';
import { toPath } from '../../node/fs/input.js';
import { pathTarget, statIfPresent, type Target } from '../../node/fs/output.js';
import { transfer } from '../../node/transfer.js';
import type { Header } from '../../types.js';
import { ByteReader } from '../../util/byte-reader.js';
import { zipStream } from './create-zip.js';
import { zipSettings, type EncryptDirectoryOptions, type ZipSettings } from './options.js';
import { scanFolder, type Found } from './scan-folder.js';

/**
 * Seals a folder. The package's content is an ordinary ZIP, which is never on disk as plaintext.
 * The output appears whole or not at all, and is left out if it lies in the folder.
 *
 * @param source - The folder. Names in the ZIP are relative to it.
 * @param destination - Where the package goes.
 * @param options - Those of `encryptFile` and of `createZip`.
 * @returns The package's header.
 * @throws `BAD_ARCHIVE` for a link, a device or a name that a ZIP cannot hold, `SIZE_MISMATCH` if a
 *   file changes meanwhile, `INVALID_KEY`, `LIMIT_EXCEEDED`, `SAME_FILE`, or an error of the system.
 * @example
 * await encryptDirectory('skin/', 'skin.theme', { to: publicKey, signWith, flag: 'THEME' });
 */
export async function encryptDirectory(
  source: string | URL,
  destination: string | URL,
  options: EncryptDirectoryOptions,
): Promise<Header> {
  const operation = encryption(nodeBackend, options);
  const [folder, path] = [toPath(source, 'source'), toPath(destination, 'destination')];
  const settings = zipSettings(options, false);
  const target = await pathTarget(path, undefined, 'package');
  const output = { stats: await statIfPresent(path), replaced: target.isAtomic ? path : undefined };
  const { entries } = await scanFolder(folder, settings, output);
  return transferZip(operation, entries, target, settings);
}

/** @internal Runs an operation from the ZIP of `entries` to a target. No file is open afterwards. */
export async function transferZip(
  operation: Operation<Header>,
  entries: readonly Found[],
  target: Target,
  settings: ZipSettings,
): Promise<Header> {
  const zip = await zipStream(entries, settings);
  // Its errors come out of `transfer`.
  const closed = finished(zip).catch(() => undefined);
  const withSize: typeof operation = (input, run) => operation(input, { ...run, size: zip.size });
  const input = { reader: ByteReader.from(zip), file: undefined };
  try {
    return await transfer(withSize, input, target, { signal: settings.signal });
  } finally {
    zip.destroy();
    await closed;
  }
}
