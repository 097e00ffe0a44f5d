// A folder, as a ZIP, into a package.
import type { BigIntStats } from 'node:fs';
import { encryption } from '../../core/encrypt.js';
import type { Operation } from '../../core/operation.js';
import { nodeBackend } from '../../node/backend.js';
import { toPath } from '../../node/fs/input.js';
import { pathTarget, statIfPresent, type Target } from '../../node/fs/output.js';
import { transfer } from '../../node/transfer.js';
import type { Header, RunOptions } from '../../types.js';
import { optionalFunction } from '../../util/arguments.js';
import { ByteBuffer } from '../../util/byte-buffer.js';
import { ByteReader } from '../../util/byte-reader.js';
import { requireBytes, type Bytes } from '../../util/bytes.js';
import { BLOCK_SIZE } from '../content.js';
import { requireLinks, type EncryptDirectoryOptions, type Links } from '../options.js';
import { scanFolder } from './scan-folder.js';
import { writeZip } from './write-zip.js';

/**
 * Seals a folder. The package's content is an ordinary ZIP, which is never on disk as plaintext.
 * The output appears whole or not at all, and is left out if it lies in the folder.
 *
 * @param source - The folder. Names in the ZIP are relative to it.
 * @param destination - Where the package goes.
 * @param options - Those of `encryptFile`, and `links`.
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
  const settings = {
    links: requireLinks(options.links),
    signal: options.signal,
    onProgress: optionalFunction(options.onProgress, 'onProgress'),
  };
  const target = await pathTarget(path, undefined, 'package');
  return transferFolder(operation, folder, target, {
    ...settings,
    output: await statIfPresent(path),
    outputPath: path,
  });
}

/** @internal `output` is the file behind `target`, if it is there already, and `outputPath` its name. */
export async function transferFolder(
  operation: Operation<Header>,
  folder: string,
  target: Target,
  settings: RunOptions & { links: Links; output: BigIntStats | undefined; outputPath: string },
): Promise<Header> {
  const { links, output, outputPath, signal, onProgress } = settings;
  signal?.throwIfAborted();
  const replaced = target.isAtomic ? outputPath : undefined;
  const entries = await scanFolder(folder, { links, output, replaced, signal });
  const total = entries.reduce((sum, { size }) => sum + size, 0);
  let bytes = 0;
  function onRead(length: number): void {
    bytes += length;
    if (length > 0 && !signal?.aborted) onProgress?.({ bytes, total });
  }

  const zip = inBlocks(writeZip(entries, { signal, onRead }));
  try {
    return await transfer(operation, { reader: ByteReader.from(zip), file: undefined }, target, {
      signal,
    });
  } finally {
    await zip.return(undefined);
  }
}

/** Joins small pieces, each of which would cost a write. A block holds until the next. */
async function* inBlocks(pieces: AsyncIterable<Buffer>): AsyncGenerator<Bytes> {
  const block = new ByteBuffer();
  for await (const piece of pieces) {
    for (let rest = requireBytes(piece, 'A piece'); rest.length > 0;) {
      rest = block.fill(rest, BLOCK_SIZE);
      if (block.length < BLOCK_SIZE) break;
      yield block.bytes;
      block.drop(BLOCK_SIZE);
    }
  }
  yield block.bytes;
}
