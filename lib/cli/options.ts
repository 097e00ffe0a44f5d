// The options that several commands share.
import { InvalidArgumentError, Option, type Command } from 'commander';
import { FLAG_PATTERN } from '../format/preamble.js';

/** Adds a command that reads one file, or stdin. */
export const addCommand = commandWith('[in]', 'the file to read (default: stdin)');
/** Adds a command that reads any number of files, or stdin. */
export const addCommandForMany = commandWith('[in...]', 'the files to read (default: stdin)');

function commandWith(argument: string, meaning: string) {
  return (program: Command, name: string, description: string, ...options: Option[][]) => {
    const added = program.command(name).description(description);
    for (const option of options.flat()) added.addOption(option);
    return added.argument(argument, meaning);
  };
}

export const output = () =>
  new Option('-o, --output <file>', 'the file to write (default: stdout)');
export const key = () => repeated('--key <file>', 'one private key or several, or - for stdin');
export const to = (note = '') => repeated('--to <file>', `a recipient's public key${note}`);
export const revoked = () =>
  repeated('--revoked <key>', 'refuse a signature by a key in this file, or with this id');
export const signWith = () => new Option('--sign-with <file>', "the sender's private key");
export const flag = (description: string) =>
  new Option('--flag <flag>', description).argParser(parseFlag);

export function reader(): Option[] {
  return [
    key(),
    repeated('--signed-by <file>', 'demand a signature by this public key'),
    revoked(),
    flag('refuse any other flag'),
    new Option('--max-size <bytes>', 'refuse larger content').argParser(parseSize),
    ...passphrases(),
  ];
}

export function metadata(name: string, audience: string): Option[] {
  return [
    repeated(`--${name} <name=value>`, `metadata ${audience}`),
    new Option(`--${name}-file <file>`, 'the same, from a JSON object'),
  ];
}

export function passphrases(): Option[] {
  return [
    ...passphrase('passphrase', 'the passphrase'),
    ...passphrase('key-passphrase', "an encrypted key's passphrase").slice(1),
  ];
}

// Never the passphrase itself: other users can see a command's arguments.
export function passphrase(name: string, what: string): Option[] {
  return [
    new Option(`--${name}`, `ask for ${what} on the terminal`),
    new Option(`--${name}-file <file>`, `read ${what} from a file`),
    new Option(`--${name}-env <name>`, `read ${what} from an environment variable`),
  ];
}

export function repeated(flags: string, description: string): Option {
  const collect = (value: string, earlier: string[] = []) => [...earlier, value];
  return new Option(flags, `${description}; can be repeated`).argParser(collect);
}

function parseFlag(value: string): string {
  if (FLAG_PATTERN.test(value)) return value;
  throw new InvalidArgumentError('Use 1 to 8 printable ASCII characters without spaces.');
}

export function parseSize(value: string): number {
  if (/^\d{1,15}$/.test(value)) return Number(value);
  throw new InvalidArgumentError('Use a whole number of bytes.');
}
