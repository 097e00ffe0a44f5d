// Files of any size, from a Blob, a download or a stream to a file handle.
import { decryption } from '../core/decrypt.js';
import { encryption } from '../core/encrypt.js';
import type { Operation, Started } from '../core/operation.js';
import type { Parsed } from '../core/schema.js';
import { webBackend } from '../crypto/web-backend.js';
import type {
  DecryptedHeader,
  DecryptOptions,
  EncryptOptions,
  Header,
  Metadata,
  RunOptions,
} from '../types.js';
import { isRecord, optionalFunction } from '../util/arguments.js';
import { abortable } from '../util/async.js';
import { openInput } from './input.js';

/** What the file functions use of a `FileSystemFileHandle`. Its own type needs the DOM library. */
interface FileHandle {
  createWritable(): Promise<WritableStream<Uint8Array<ArrayBuffer>>>;
}

/**
 * Seals a file of any size. The target gets the whole package, or keeps the content that it had.
 *
 * @param from - The plaintext. Its size is declared if it is known: see docs/web.md.
 * @param to - A `FileSystemFileHandle`, from a save picker or the origin's private file system.
 *   It may be the file that `from` reads.
 * @param options - `to` or `passphrase`, what the header is to say, `signal` and `onProgress`.
 * @returns The package's header.
 * @throws `INVALID_KEY`, `LIMIT_EXCEEDED`, `SIZE_MISMATCH`, `TRUNCATED` for a download that breaks
 *   off, a TypeError for a response that is not ok, or an error of the browser's file system.
 * @example
 * const target = await showSaveFilePicker({ suggestedName: 'skin.theme' });
 * await encryptFile(input.files[0], target, { to: publicKey, flag: 'THEME' });
 */
export async function encryptFile(
  from: Blob | Response | ReadableStream<Uint8Array | ArrayBuffer>,
  to: FileHandle,
  options: EncryptOptions & RunOptions,
): Promise<Header> {
  return transfer(encryption(webBackend, options), from, to, 'plaintext', options);
}

/**
 * Opens a package of any size. The target gets the whole plaintext, or keeps the content that it
 * had.
 *
 * @param from - The package.
 * @param to - A `FileSystemFileHandle`, from a save picker or the origin's private file system.
 *   It may be the file that `from` reads.
 * @param options - `key` or `passphrase`, what to demand of the package, `signal` and `onProgress`.
 * @returns The package's header.
 * @throws A header error or a body error (see `ErrorCode`), a TypeError for a response that is not
 *   ok, or an error of the browser's file system.
 * @example
 * const target = await showSaveFilePicker({ suggestedName: 'skin.zip' });
 * const header = await decryptFile(await fetch('/skin.theme'), target, { key, signedBy });
 */
export async function decryptFile<M = Metadata>(
  from: Blob | Response | ReadableStream<Uint8Array | ArrayBuffer>,
  to: FileHandle,
  options: DecryptOptions<Parsed<M>> & RunOptions,
): Promise<DecryptedHeader<Parsed<M>>> {
  return transfer(decryption(webBackend, options), from, to, 'package', options);
}

/** Runs an operation into a target, which is not touched until the header is accepted. */
async function transfer<H extends Header<unknown>>(
  operation: Operation<H>,
  source: unknown,
  target: FileHandle,
  content: 'plaintext' | 'package',
  { signal, onProgress }: RunOptions,
): Promise<H> {
  optionalFunction(onProgress, 'onProgress');
  if (!isRecord(target) || typeof target.createWritable !== 'function') {
    throw new TypeError('The target must be a FileSystemFileHandle that has createWritable().');
  }
  const input = openInput(source);
  try {
    signal?.throwIfAborted();
    const hints = { size: input.size, packageLength: input.size, signal };
    const run = await abortable(operation(input.reader, hints), signal);
    await writeTo(target, signal, async (writer) => {
      await fill(writer, run, { signal, onProgress });
      // A package proves where it ends, and so does a declared size.
      if (content === 'plaintext' && run.header.size === undefined) input.checkEnd();
    });
    return run.header;
  } catch (error) {
    input.cancel(error);
    throw error;
  }
}

/** The browser writes to a temporary file, with which `close()` replaces the target. */
async function writeTo(
  target: FileHandle,
  signal: AbortSignal | undefined,
  write: (writer: WritableStreamDefaultWriter) => Promise<void>,
): Promise<void> {
  const opening = target.createWritable().then((writable) => writable.getWriter());
  // Opening may wait for the user's permission, which an abort does not wait for.
  const writer = await abortable(opening, signal, (late) => late.abort(signal?.reason));
  try {
    await abortable(write(writer), signal);
    signal?.throwIfAborted();
  } catch (error) {
    await writer.abort(error).catch(() => undefined);
    throw error;
  }
  await writer.close();
}

/** Each piece is written while the next is made. */
async function fill(
  writer: WritableStreamDefaultWriter,
  { headerBytes, pieces }: Started<unknown>,
  { signal, onProgress }: RunOptions,
): Promise<void> {
  let writing: Promise<void> | undefined;
  if (headerBytes.length > 0) await writer.write(headerBytes);
  for await (const { data, progress } of pieces) {
    await writing;
    signal?.throwIfAborted();
    writing = writer.write(data);
    writing.catch(() => undefined);
    onProgress?.(progress);
  }
  await writing;
}
