import { open, rm } from 'node:fs/promises';
import { Option, type Command } from 'commander';
import { KEY_TYPES } from '../keys/generate.js';
import { loadKey } from '../node/keys.js';
import { removeOnExit } from '../node/fs/remove-on-exit.js';
import { generateKeyPair } from '../keys/generate.js';
import type { Flags } from './flags.js';
import { printable, UsageError } from './report.js';
import { writeStdout } from './stdio.js';

/** Writes both halves or neither, and never over an existing file. */
export async function keygen({ output: name, type = 'rsa' }: Flags): Promise<void> {
  // A folder's path would give hidden files with no name: keys/.key.
  if (!name || /^-$|(^|[/\\])\.{0,2}$/.test(name)) {
    throw new UsageError('-o needs a name, as in -o server.');
  }
  const { publicKey, privateKey } = await generateKeyPair(type);
  const files = [{ path: `${name}.key`, text: privateKey, mode: 0o600, note: 'keep it secret' }];
  if (publicKey)
    files.push({ path: `${name}.pub`, text: publicKey, mode: 0o644, note: 'share it' });

  const created = new Map<string, () => void>();
  try {
    for (const { path, text, mode } of files) {
      const handle = await open(path, 'wx', mode);
      created.set(path, removeOnExit(path));
      try {
        await handle.writeFile(text);
        await handle.sync();
      } finally {
        await handle.close();
      }
    }
  } catch (error) {
    for (const path of created.keys()) await rm(path);
    const { code, path } = error as NodeJS.ErrnoException;
    if (code !== 'EEXIST') throw error;
    throw new Error(`${String(path)} already exists. Choose another name.`, { cause: error });
  } finally {
    for (const forget of created.values()) forget();
  }

  const lines = files.map(({ path, note }) => `Wrote ${printable(path)} (${note})\n`);
  await writeStdout(`${lines.join('')}Key id: ${(await loadKey(privateKey)).keyId}\n`);
}

export function addKeyCommands(program: Command): void {
  program
    .command('keygen')
    .description('make NAME.key and NAME.pub; never overwrites')
    .requiredOption('-o, --output <name>', 'the name of both files, without an ending')
    .addOption(new Option('--type <type>', 'ed25519 only signs').choices(KEY_TYPES).default('rsa'))
    .action(keygen);
}
