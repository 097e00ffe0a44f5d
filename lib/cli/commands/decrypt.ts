import type { Command } from 'commander';
import { decryption } from '../../core/decrypt.js';
import { nodeBackend } from '../../node/backend.js';
import { transfer } from '../../node/transfer.js';
import type { Flags } from '../flags.js';
import { outputTarget, withInput } from '../io/stdio.js';
import { addCommand, output, reader } from '../options.js';
import { Credentials } from '../secrets/credentials.js';
import { checkSecretFlags, readOptions, run } from './steps.js';

export function addDecrypt(program: Command): void {
  addCommand(program, 'decrypt', 'open a package', [output()], reader()).action(decrypt);
}

async function decrypt(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  await withInput(path, 'package', async (input) => {
    const target = await outputTarget(flags, input, 'plaintext');
    await checkSecretFlags(credentials, input);
    const operation = decryption(nodeBackend, await readOptions(flags, credentials, true));
    // A bar would draw over the text.
    await (target.isTerminal
      ? transfer(operation, input, target, {})
      : run(operation, input, target));
  });
}
