// `inspect` and `verify`: the commands that look at a package and write nothing.
import type { Command } from 'commander';
import { decryption, inspection } from '../../core/decrypt.js';
import { nodeBackend } from '../../node/backend.js';
import { directTarget } from '../../node/fs/output.js';
import { headerOfInput } from '../../node/random-access.js';
import type { Flags } from '../flags.js';
import { withInput, writeStdout } from '../io/stdio.js';
import { addCommand, reader } from '../options.js';
import { Credentials } from '../secrets/credentials.js';
import { UsageError } from '../terminal/report.js';
import { describeHeader, describeVerified, toJson } from '../terminal/show-header.js';
import { readOptions, run } from './steps.js';

export function addInspectAndVerify(program: Command): void {
  addCommand(program, 'inspect', "show a package's header; needs no key", reader())
    .option('--json', 'print the header as JSON')
    .action(inspect);
  addCommand(program, 'verify', 'check a whole package, writing nothing', reader()).action(verify);
}

async function inspect(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  const header = await withInput(path, 'package', async (input) =>
    headerOfInput(
      inspection(nodeBackend, await readOptions(flags, credentials, credentials.hasSecret)),
      input,
    ),
  );
  await writeStdout(flags.json ? toJson(header) : describeHeader(header));
}

async function verify(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  const { hasSecret } = credentials;
  // Anyone can make a package that is consistent with itself, so that alone earns no "OK".
  if (!hasSecret && !flags.signedBy) {
    throw new UsageError(
      'Give --signed-by KEY to verify the sender, or --key KEY for the content.',
    );
  }
  const header = await withInput(path, 'package', async (input) => {
    const options = await readOptions(flags, credentials, hasSecret);
    const nowhere = directTarget(() => Promise.resolve());
    return run((hasSecret ? decryption : inspection)(nodeBackend, options), input, nowhere);
  });
  await writeStdout(describeVerified(header));
}
