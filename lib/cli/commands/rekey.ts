import { Option, type Command } from 'commander';
import { rekeying } from '../../core/rekey.js';
import { nodeBackend } from '../../node/backend.js';
import { inPlaceTarget } from '../../node/fs/in-place.js';
import type { Input } from '../../node/fs/input.js';
import type { Target } from '../../node/fs/output.js';
import type { Header } from '../../types.js';
import type { Flags } from '../flags.js';
import { outputTarget, withInput } from '../io/stdio.js';
import { addCommandForMany, output, passphrase, reader, repeated, to } from '../options.js';
import { Credentials } from '../secrets/credentials.js';
import { UsageError, warn } from '../terminal/report.js';
import { checkSecretFlags, forEachFile, readOptions, run } from './steps.js';

export function addRekey(program: Command): void {
  addCommandForMany(
    program,
    'rekey',
    'change the recipients; does not lock out anyone who has opened it',
    [
      output(),
      new Option('--in-place', 'replace each file, whole or not at all').conflicts('output'),
      to(', in place of all old ones'),
      repeated('--add <file>', "a recipient's public key, beside the old ones"),
      repeated('--remove <key>', "a recipient's key file or id; the others stay"),
    ],
    passphrase('new-passphrase', 'the new passphrase'),
    reader(),
  ).action((paths: string[], flags: Flags) => (flags.inPlace ? inPlace : toOutput)(paths, flags));
}

async function toOutput([path, second]: string[], flags: Flags): Promise<void> {
  if (second !== undefined) throw new UsageError('Several files need --in-place.');
  const credentials = new Credentials(flags, 'key');
  await withInput(path, 'package', async (input) => {
    const target = await outputTarget(flags, input, 'package');
    await checkSecretFlags(credentials, input);
    const rekey = await prepare(flags, credentials);
    await rekey(input, target, '');
  });
}

async function inPlace(paths: string[], flags: Flags): Promise<void> {
  if (paths.length === 0 || paths.includes('-')) {
    throw new UsageError('--in-place needs the names of files.');
  }
  const credentials = new Credentials(flags, 'key');
  if (!credentials.hasSecret) {
    await withInput(paths[0], 'package', (input) => checkSecretFlags(credentials, input));
  }
  const rekey = await prepare(flags, credentials);
  await forEachFile(paths, (path) =>
    withInput(path, 'package', async (input) =>
      rekey(input, await inPlaceTarget(path, input), `${path}: `),
    ),
  );
}

/** Reads the keys once, and gives the function that rekeys one package with them. */
async function prepare(flags: Flags, credentials: Credentials) {
  let before: Header['recipients'] = [];
  const operation = rekeying(nodeBackend, {
    ...(await readOptions(flags, credentials, true)),
    ...(await credentials.newRecipients()),
    validate: ({ recipients }) => void (before = recipients),
  });

  return async (input: Input, target: Target, prefix: string): Promise<void> => {
    const after = (await run(operation, input, target)).recipients.map(nameOf);
    const dropped = before.map(nameOf).filter((name) => !after.includes(name));
    if (dropped.length === 0 || flags.remove) return;
    warn(`${prefix}dropped ${dropped.join(', and ')}.`);
  };
}

function nameOf({ type, keyId }: Header['recipients'][number]): string {
  return type === 'scrypt' ? 'the passphrase' : `the ${type} key ${keyId}`;
}
