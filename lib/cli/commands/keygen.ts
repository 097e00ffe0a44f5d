// The commands that make keys and show them.
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { Option, type Command } from 'commander';
import { generateKeyPair, hasPemForm } from '../../keys/generate.js';
import { publicHalf } from '../../keys/public-half.js';
import { keyTypes } from '../../keys/traits.js';
import { removeOnExit } from '../../node/fs/remove-on-exit.js';
import { syncFile } from '../../node/fs/system-calls.js';
import { loadKey } from '../../node/keys.js';
import { refuseInlineSecret, type Flags } from '../flags.js';
import { KeyFiles } from '../secrets/key-files.js';
import { passphrases } from '../options.js';
import { keyPassphrase } from '../secrets/passphrase.js';
import { createPrivateFile } from '../secrets/private-file.js';
import { printable, UsageError } from '../terminal/report.js';
import { writeStdout } from '../io/stdio.js';

interface KeyFile {
  readonly path: string;
  readonly text: string;
  readonly isSecret: boolean;
}

export function addKeygenAndPubkey(program: Command): void {
  const making = program
    .command('keygen')
    .description('make NAME.key and NAME.pub; never overwrites')
    .requiredOption('-o, --output <name>', 'the name of both files, without an ending')
    .addOption(new Option('--type <type>', 'ed25519 only signs').choices(keyTypes()).default('rsa'))
    .action(keygen);
  const showing = program
    .command('pubkey')
    .description("print a key's public half")
    .argument('<key>', 'the file of a private key, a public key or a certificate')
    .action(pubkey);
  for (const command of [making, showing]) {
    for (const option of passphrases()) command.addOption(option);
  }
}

async function keygen(flags: Flags): Promise<void> {
  const { output: name, type = 'rsa' } = flags;
  // A folder's path would give hidden files with no name: keys/.key.
  if (!name || /^-$|(^|[/\\])\.{0,2}$/.test(name)) {
    throw new UsageError('-o needs a name, as in -o server.');
  }
  const source = keyPassphrase(flags);
  if (source.isGiven && !hasPemForm(type)) {
    throw new UsageError(
      `An ${type} key is a JWK, which a passphrase cannot protect. Make it without one, and seal ` +
        'the file with "sealpack encrypt --passphrase".',
    );
  }
  const options = source.isGiven ? { passphrase: await source.readNew() } : {};
  const { publicKey, privateKey } = await generateKeyPair(type, options);

  const files = [{ path: `${name}.key`, text: privateKey, isSecret: true }];
  if (publicKey) files.push({ path: `${name}.pub`, text: publicKey, isSecret: false });
  await createAll(files);

  const { keyId } = await loadKey(publicKey ?? privateKey);
  const lines = files.map(
    ({ path, isSecret }) =>
      `Wrote ${printable(path)} (${isSecret ? 'keep it secret' : 'share it'})\n`,
  );
  await writeStdout(`${lines.join('')}Key id: ${keyId}\n`);
}

async function pubkey(path: string, flags: Flags): Promise<void> {
  refuseInlineSecret('pubkey', path, 'key');
  await writeStdout(await new KeyFiles(keyPassphrase(flags)).one(path, publicHalf));
}

/** Writes all of the files or none, and never over an existing one. */
async function createAll(files: readonly KeyFile[]): Promise<void> {
  const created = new Map<string, () => Promise<void>>();
  try {
    for (const { path, text, isSecret } of files) {
      const fd = isSecret ? createPrivateFile(path) : openSync(path, 'wx', 0o644);
      created.set(path, removeOnExit(path));
      try {
        writeFileSync(fd, text);
        await syncFile(fd);
      } finally {
        closeSync(fd);
      }
    }
  } catch (error) {
    for (const path of created.keys()) await rm(path);
    const { code, path } = error as NodeJS.ErrnoException;
    if (code !== 'EEXIST') throw error;
    throw new Error(`${String(path)} already exists. Choose another name.`, { cause: error });
  } finally {
    for (const forget of created.values()) await forget();
  }
}
