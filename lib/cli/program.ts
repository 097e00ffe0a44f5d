import { createRequire } from 'node:module';
import { Command, InvalidArgumentError, Option } from 'commander';
import { FLAG_PATTERN } from '../format/preamble.js';
import { KEY_TYPES } from '../keys/generate.js';
import { decrypt, encrypt, inspect, rekey, verify } from './commands.js';
import { convert } from './convert.js';
import { keygen } from './keygen.js';
import { printable } from './report.js';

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

  const command = (name: string, description: string, ...options: Option[][]) => {
    const added = program.command(name).description(description);
    for (const option of options.flat()) added.addOption(option);
    return added.argument('[in]', 'the file to read (default: stdin)');
  };

  program
    .command('keygen')
    .description('make NAME.key and NAME.pub; never overwrites')
    .requiredOption('-o, --output <name>', 'the name of both files, without an ending')
    .addOption(new Option('--type <type>', 'ed25519 only signs').choices(KEY_TYPES).default('rsa'))
    .action(keygen);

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

  return program;
}

const output = () => new Option('-o, --output <file>', 'the file to write (default: stdout)');
const key = () => repeated('--key <file>', 'a private key');
const to = (note = '') => repeated('--to <file>', `a recipient's public key${note}`);
const signWith = () => new Option('--sign-with <file>', "the sender's private key");
const flag = (description: string) => new Option('--flag <flag>', description).argParser(parseFlag);

function reader(): Option[] {
  return [
    key(),
    repeated('--signed-by <file>', 'demand a signature by this public key'),
    flag('refuse any other flag'),
    new Option('--max-size <bytes>', 'refuse larger content').argParser(parseSize),
    ...passphrases(),
  ];
}

function metadata(name: string, audience: string): Option[] {
  return [
    repeated(`--${name} <name=value>`, `metadata ${audience}`),
    new Option(`--${name}-file <file>`, 'the same, from a JSON object'),
  ];
}

function passphrases(): Option[] {
  return [
    ...passphrase('passphrase', 'the passphrase'),
    ...passphrase('key-passphrase', "an encrypted key's passphrase").slice(1),
  ];
}

// Never the passphrase itself: other users can see a command's arguments.
function passphrase(name: string, what: string): Option[] {
  return [
    new Option(`--${name}`, `ask for ${what} on the terminal`),
    new Option(`--${name}-file <file>`, `read ${what} from a file`),
    new Option(`--${name}-env <name>`, `read ${what} from an environment variable`),
  ];
}

function repeated(flags: string, description: string): Option {
  const collect = (value: string, earlier: string[] = []) => [...earlier, value];
  return new Option(flags, `${description}; can be repeated`).argParser(collect);
}

function parseFlag(value: string): string {
  if (FLAG_PATTERN.test(value)) return value;
  throw new InvalidArgumentError('Use 1 to 8 printable ASCII characters without spaces.');
}

function parseSize(value: string): number {
  if (/^\d{1,15}$/.test(value)) return Number(value);
  throw new InvalidArgumentError('Use a whole number of bytes.');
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
