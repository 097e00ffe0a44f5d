// The public functions that write files. Everything exported here is exported from `sealpack`.
import { decryption } from '../core/decrypt.js';
import { encryption } from '../core/encrypt.js';
import type { Operation } from '../core/operation.js';
import type {
  DecryptedHeader,
  DecryptOptions,
  EncryptOptions,
  Header,
  RunOptions,
} from '../types.js';
import { optionalFunction } from '../util/arguments.js';
import { abortable } from '../util/async.js';
import { nodeBackend } from './backend.js';
import { openInput, toPath } from './fs/input.js';
import { pathTarget } from './fs/output.js';
import { transfer } from './transfer.js';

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
  return betweenPaths(encryption(nodeBackend, options), source, destination, 'package', options);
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
export async function decryptFile(
  source: string | URL,
  destination: string | URL,
  options: DecryptOptions & RunOptions,
): Promise<DecryptedHeader> {
  return betweenPaths(decryption(nodeBackend, options), source, destination, 'plaintext', options);
}

async function betweenPaths<H>(
  operation: Operation<H>,
  source: unknown,
  destination: unknown,
  content: 'plaintext' | 'package',
  { signal, onProgress }: RunOptions,
): Promise<H> {
  const [inputPath, outputPath] = [toPath(source, 'source'), toPath(destination, 'destination')];
  optionalFunction(onProgress, 'onProgress');
  const opening = openInput(inputPath);
  const input = await abortable(opening, signal).catch((error: unknown) => {
    opening.then((late) => late.close()).catch(() => undefined);
    throw error;
  });
  try {
    const target = await pathTarget(outputPath, input.stats, content);
    return await transfer(operation, input, target, { signal, onProgress });
  } finally {
    await input.close();
  }
}
