import { createRequire } from 'node:module';
import { Command } from 'commander';
import { addArchiveCommands } from './archive.js';
import { decrypt, encrypt, inspect, rekey, verify } from './commands.js';
import { convert } from './convert.js';
import { addKeyCommands } from './keygen.js';
import {
  addCommand,
  flag,
  key,
  metadata,
  output,
  passphrase,
  passphrases,
  reader,
  signWith,
  to,
} from './options.js';
import { printable } from './report.js';
import { addUploadCommand } from './upload.js';

const EXAMPLES = `
Examples:
  sealpack keygen -o server
  sealpack encrypt skin.zip -o skin.theme --to server.pub --flag THEME --meta version=1.1
  sealpack inspect skin.theme
  sealpack decrypt skin.theme -o skin.zip --key server.key`;

export function buildProgram(): Command {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('sealpack')
    .description('Seal files into encrypted packages, and open them again.')
    .version(version)
    .addHelpText('after', EXAMPLES)
    .configureOutput({ outputError: (text, write) => write(usageLine(text)) })
    .exitOverride();

  const command = addCommand.bind(undefined, program);

  addKeyCommands(program);

  command(
    'encrypt',
    'seal a file',
    [output(), to(), flag('the type tag to write (default: SEALPACK)')],
    metadata('meta', 'that anyone can read'),
    metadata('private-meta', 'that only recipients can read'),
    [signWith()],
    passphrases(),
  ).action(encrypt);

  command('decrypt', 'open a package', [output()], reader()).action(decrypt);

  command('inspect', "show a package's header; needs no key", reader())
    .option('--json', 'print the header as JSON')
    .action(inspect);

  command('verify', 'check a whole package, writing nothing', reader()).action(verify);

  command(
    'rekey',
    'replace the recipients; does not lock out anyone who has opened it',
    [output(), to()],
    passphrase('new-passphrase', 'the new passphrase'),
    reader(),
  ).action(rekey);

  command(
    'convert',
    'turn a file in the classic layout into a package',
    [output(), key(), to(' (default: the key of --key)'), flag('its flag (default: THEME)')],
    metadata('meta', 'that anyone can read'),
    [signWith()],
    passphrases(),
  ).action(convert);

  addArchiveCommands(program);
  addUploadCommand(program);

  return program;
}

/** Commander's complaint as one line, without the value of a mistaken `--passphrase=secret`. */
function usageLine(text: string): string {
  const line = text
    .replace(/^error: /, '')
    .replace(/(passphrase)=.*'/s, "$1=...'")
    .trim()
    .replace('\n(Did you', ' (Did you');
  return `sealpack: ${printable(line)}\n`;
}
