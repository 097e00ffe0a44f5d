import { abortable } from '../abortable.js';
import { createReader } from '../core/create-reader.js';
import { planSeal } from '../core/header-writer.js';
import type { Machine } from '../core/machine.js';
import { openMachine } from '../core/open.js';
import { optionalFunction } from '../core/options.js';
import { sealMachine } from '../core/seal.js';
import { nodeBackend } from '../crypto/node-backend.js';
import type {
  DecryptedHeader,
  DecryptOptions,
  EncryptOptions,
  Header,
  RunOptions,
} from '../types.js';
import { openInput, toPath, type Input } from './input.js';
import { pathTarget } from './output.js';
import { transfer } from './transfer.js';

/**
 * Seals a file, and declares its size. The output appears whole or not at all.
 *
 * @example
 * await encryptFile('skin.zip', 'skin.theme', { to: publicKey, flag: 'THEME' });
 */
export async function encryptFile(
  from: string | URL,
  to: string | URL,
  options: EncryptOptions & RunOptions,
): Promise<Header> {
  const plan = planSeal(options);
  return betweenPaths(from, to, 'package', options, ({ file }) =>
    sealMachine(nodeBackend, { ...plan, size: plan.size ?? file?.size }),
  );
}

/**
 * Opens a package into a file with mode 0600. The output appears whole or not at all.
 *
 * @example
 * const header = await decryptFile('skin.theme', 'skin.zip', { key: privateKey });
 */
export async function decryptFile(
  from: string | URL,
  to: string | URL,
  options: DecryptOptions & RunOptions,
): Promise<DecryptedHeader> {
  const machine = openMachine(createReader(nodeBackend, options, 'key'));
  return (await betweenPaths(from, to, 'plaintext', options, () => machine)) as DecryptedHeader;
}

async function betweenPaths(
  from: unknown,
  to: unknown,
  content: 'plaintext' | 'package',
  options: RunOptions,
  machineFor: (input: Input) => Machine,
): Promise<Header> {
  const [source, destination] = [toPath(from, 'from'), toPath(to, 'to')];
  optionalFunction(options.onProgress, 'onProgress');
  const opening = openInput(source);
  const input = await abortable(opening, options.signal).catch((error: unknown) => {
    opening.then((late) => late.close()).catch(() => undefined);
    throw error;
  });
  try {
    const target = await pathTarget(destination, input.stats, content);
    return await transfer(machineFor(input), input, target, options);
  } finally {
    await input.close();
  }
}
