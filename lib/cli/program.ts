import { createRequire } from 'node:module';
import { Command } from 'commander';
import { addListAndExtract } from './commands/archive.js';
import { addConvert } from './commands/convert.js';
import { addDecrypt } from './commands/decrypt.js';
import { addEncrypt } from './commands/encrypt.js';
import { addInspectAndVerify } from './commands/inspect.js';
import { addKeygenAndPubkey } from './commands/keygen.js';
import { addKeys } from './commands/keys.js';
import { addRekey } from './commands/rekey.js';
import { addUpload } from './commands/upload.js';
import { printable } from './terminal/report.js';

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

  addKeygenAndPubkey(program);
  addKeys(program);
  addEncrypt(program);
  addDecrypt(program);
  addInspectAndVerify(program);
  addRekey(program);
  addConvert(program);
  addListAndExtract(program);
  addUpload(program);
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
