// The public functions that write files. Everything exported here is exported from `sealpack`.
import { decryption } from '../core/decrypt.js';
import { encryption } from '../core/encrypt.js';
import type { Operation } from '../core/operation.js';
import { rekeying } from '../core/rekey.js';
import type { Parsed } from '../core/schema.js';
import type {
  DecryptedHeader,
  DecryptOptions,
  EncryptOptions,
  Header,
  Metadata,
  RekeyOptions,
  RunOptions,
} from '../types.js';
import { optionalFunction, requireInteger, requireOptions } from '../util/arguments.js';
import { abortable } from '../util/async.js';
import { nodeBackend } from './backend.js';
import { isSameFile } from './fs/identity.js';
import { inPlaceTarget } from './fs/in-place.js';
import { openInput, toPath, type Input } from './fs/input.js';
import { pathTarget, statIfPresent, type Target } from './fs/output.js';
import { takeStream, type ByteStream } from './fs/stream-source.js';
import { transfer, writeTo } from './transfer.js';

/** The options of {@link saveFile}. */
export interface SaveOptions {
  /** Stops the work, and leaves the path as it was. */
  signal?: AbortSignal | undefined;
  /** The file's permissions, less the umask, as in `node:fs`. The default is 0o600. */
  mode?: number | undefined;
}

/**
 * Seals a file, and declares its size. The output appears whole or not at all.
 *
 * @param source - The file to seal.
 * @param destination - Where the package goes.
 * @param options - `to` or `passphrase`, what the header is to say, `signal` and `onProgress`.
 * @returns The package's header.
 * @throws `INVALID_KEY`, `LIMIT_EXCEEDED`, `SAME_FILE`, `SIZE_MISMATCH` if the source changes size,
 *   or an error of the system.
 * @example
 * await encryptFile('skin.zip', 'skin.theme', { to: publicKey, flag: 'THEME' });
 */
export async function encryptFile(
  source: string | URL,
  destination: string | URL,
  options: EncryptOptions & RunOptions,
): Promise<Header> {
  return betweenPaths(
    encryption(nodeBackend, options),
    source,
    destination,
    anotherFile('package'),
    options,
  );
}

/**
 * Opens a package into a file with mode 0600. The output appears whole or not at all.
 *
 * @param source - The package.
 * @param destination - Where the plaintext goes.
 * @param options - `key` or `passphrase`, what to demand of the package, `signal` and `onProgress`.
 * @returns The package's header.
 * @throws A header error or a body error (see `ErrorCode`), `SAME_FILE`, or an error of the system.
 * @example
 * const header = await decryptFile('skin.theme', 'skin.zip', { key, signedBy });
 */
export async function decryptFile<M = Metadata>(
  source: string | URL,
  destination: string | URL,
  options: DecryptOptions<Parsed<M>> & RunOptions,
): Promise<DecryptedHeader<Parsed<M>>> {
  return betweenPaths(
    decryption(nodeBackend, options),
    source,
    destination,
    anotherFile('plaintext'),
    options,
  );
}

/**
 * Gives a package other recipients, as `RekeyStream` does. The output appears whole or not at all.
 *
 * @param source - The package.
 * @param destination - Where the new package goes. It may be `source`, whose mode and owner stay.
 * @param options - `key` or `passphrase`, the new recipients, `signal` and `onProgress`.
 * @returns The new header.
 * @throws A header error or a body error (see `ErrorCode`), `INVALID_KEY` for recipients that
 *   cannot be, or an error of the system.
 * @example
 * await rekeyFile('skin.theme', 'skin.theme', { key: oldKey, to: newKey, keepRecipients: true });
 */
export async function rekeyFile<M = Metadata>(
  source: string | URL,
  destination: string | URL,
  options: RekeyOptions<Parsed<M>> & RunOptions,
): Promise<DecryptedHeader<Parsed<M>>> {
  return betweenPaths(rekeying(nodeBackend, options), source, destination, rekeyTarget, options);
}

async function rekeyTarget(path: string, input: Input): Promise<Target> {
  const isInPlace = isSameFile(input.stats, await statIfPresent(path));
  return isInPlace ? inPlaceTarget(path, input) : anotherFile('package')(path, input);
}

function anotherFile(content: 'plaintext' | 'package') {
  return (path: string, { stats }: Input) => pathTarget(path, stats, content);
}

/**
 * Saves a stream to a file, which appears whole or not at all. After any failure, the stream is
 * destroyed or cancelled.
 *
 * @param source - A Node stream, a web stream or an async iterable, of bytes.
 * @param path - Where the bytes go. A file that is there is replaced.
 * @param options - `signal`, and `mode`, which is 0o600 by default.
 * @returns Once the stream has ended and the file is on the disk.
 * @throws The stream's own error, `ERR_STREAM_PREMATURE_CLOSE` or `TRUNCATED` if it stops before
 *   its end without one, or an error of the system.
 * @example
 * gate.receive(request, response, async ({ header, body }) => {
 *   await saveFile(body, join(folder, header.id));
 *   response.writeHead(201).end();
 * });
 */
export async function saveFile(
  source: ByteStream,
  path: string | URL,
  options: SaveOptions = {},
): Promise<void> {
  const stream = takeStream(source);
  try {
    requireOptions(options);
    const { signal, mode } = options;
    if (mode !== undefined) requireInteger(mode, 'mode', 0o777);
    const target = await pathTarget(toPath(path, 'path'), undefined, 'plaintext', mode);
    await writeTo(target, signal, async (output) => {
      for await (const piece of stream.pieces) await output.write(piece);
    });
  } catch (error) {
    stream.cancel(error);
    throw error;
  }
}

async function betweenPaths<H>(
  operation: Operation<H>,
  source: unknown,
  destination: unknown,
  targetAt: (path: string, input: Input) => Promise<Target>,
  { signal, onProgress }: RunOptions,
): Promise<H> {
  const [inputPath, outputPath] = [toPath(source, 'source'), toPath(destination, 'destination')];
  optionalFunction(onProgress, 'onProgress');
  const input = await abortable(openInput(inputPath), signal, (late) => late.close());
  try {
    const target = await targetAt(outputPath, input);
    return await transfer(operation, input, target, { signal, onProgress });
  } finally {
    await input.close();
  }
}
