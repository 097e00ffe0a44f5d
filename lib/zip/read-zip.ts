// A ZIP that arrives as a stream. Its directory comes last, so its bytes wait on a disk until then.
import { tmpdir } from 'node:os';
import { readingSettings } from '../core/options.js';
import { checkLimit } from '../format/limits.js';
import { toPath } from '../node/fs/input.js';
import { openSpool, type Spool } from '../node/fs/spool.js';
import { takeStream, type ByteStream } from '../node/fs/stream-source.js';
import { requireOptions } from '../util/arguments.js';
import { abortable } from '../util/async.js';
import { archiveOpener, type ZipArchive } from './archive.js';
import type { ReadZipOptions } from './options.js';

/**
 * Reads a stream of a ZIP to its end. The bytes wait in a private file with no name, which is gone
 * with `close()` or with the process. After any failure, the stream is destroyed or cancelled.
 *
 * @param source - A Node stream, a web stream or an async iterable, such as a gate's `body` or a
 *   `DecryptStream`. It gives the ZIP itself, not a package.
 * @param options - `limits`, `nameEncoding`, `tmpdir` and `signal`.
 * @returns The archive, once the stream has ended well and the ZIP's directory has been checked.
 * @throws The stream's own error, such as `BODY_TAMPERED` or `TRUNCATED`.
 * @throws `BAD_ARCHIVE` or `LIMIT_EXCEEDED`, as `openArchive` does, or an error of the system.
 * @example
 * gate.fetch(request, async ({ body }) => {
 *   await using zip = await readZip(body);
 *   await zip.extract('themes/current', { replace: true });
 *   return new Response(null, { status: 201 });
 * });
 */
export async function readZip(
  source: ByteStream,
  options: ReadZipOptions = {},
): Promise<ZipArchive> {
  const stream = takeStream(source);
  try {
    return await spooledZip(options, async (write) => {
      for await (const piece of stream.pieces) await write(piece);
    });
  } catch (error) {
    stream.cancel(error);
    throw error;
  }
}

/** @internal Opens what `fill` writes, if `fill` succeeds. */
export async function spooledZip(
  options: ReadZipOptions,
  fill: (write: Spool['write']) => Promise<unknown>,
): Promise<ZipArchive> {
  requireOptions(options);
  const { signal, tmpdir: folder = tmpdir() } = options;
  const { limits } = readingSettings(options);
  const open = archiveOpener(options);
  const spool = await openSpool(toPath(folder, 'tmpdir'));
  try {
    const filling = fill(async (bytes) => {
      checkLimit(limits, 'maxSize', spool.size + bytes.length);
      await spool.write(bytes);
    });
    await abortable(filling, signal);
  } catch (error) {
    await spool.close();
    throw error;
  }
  return open(spool);
}
