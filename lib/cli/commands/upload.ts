// The command `upload`. The code that does the work is loaded when it runs.
import { InvalidArgumentError, Option, type Command } from 'commander';
import { flag, parseSize, repeated, revoked } from '../options.js';
import type { UploadFlags } from './upload/run.js';

export function addUpload(program: Command): void {
  const chunkSize = new Option('--chunk-size <bytes>', 'the most in one request (default: 32 MiB)');
  program
    .command('upload')
    .description('send a package to a gate; run it again to resume')
    .argument('<file>', 'the package to send')
    .argument('<url>', "the gate's URL")
    .addOption(repeated('-H, --header <line>', 'an HTTP header as "Name: value", or @FILE of them'))
    .addOption(chunkSize.argParser(parseChunkSize))
    .addOption(repeated('--signed-by <file>', 'send it only if this public key signed it'))
    .addOption(revoked())
    .addOption(flag('send it only if it has this flag'))
    .option('--discard', 'send nothing: remove its unfinished upload from the gate')
    .action(async (path: string, url: string, flags: UploadFlags) => {
      const { uploadFile } = await import('./upload/run.js');
      await uploadFile(path, url, flags);
    });
}

function parseChunkSize(value: string): number {
  if (parseSize(value) === 0) throw new InvalidArgumentError('Use at least 1 byte.');
  return Number(value);
}
