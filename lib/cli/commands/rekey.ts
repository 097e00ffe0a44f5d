import type { Command } from 'commander';
import { rekeying } from '../../core/rekey.js';
import { nodeBackend } from '../../node/backend.js';
import type { Flags } from '../flags.js';
import { outputTarget, withInput } from '../io/stdio.js';
import { addCommand, output, passphrase, reader, to } from '../options.js';
import { Credentials } from '../secrets/credentials.js';
import { checkSecretFlags, readOptions, run } from './steps.js';

export function addRekey(program: Command): void {
  addCommand(
    program,
    'rekey',
    'replace the recipients; does not lock out anyone who has opened it',
    [output(), to()],
    passphrase('new-passphrase', 'the new passphrase'),
    reader(),
  ).action(rekey);
}

async function rekey(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  await withInput(path, 'package', async (input) => {
    const target = await outputTarget(flags, input, 'package');
    await checkSecretFlags(credentials, input);
    const operation = rekeying(nodeBackend, {
      ...(await readOptions(flags, credentials, true)),
      ...(await credentials.newRecipients()),
    });
    await run(operation, input, target);
  });
}
