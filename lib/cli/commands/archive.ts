// `list` and `extract`. ZIP code is loaded when one of them runs.
import { InvalidArgumentError, type Command } from 'commander';
import type { Archive, ArchiveEntry } from '../../zip/open-archive.js';
import { checkSecretFlags, readOptions } from './steps.js';
import { Credentials } from '../secrets/credentials.js';
import type { Flags } from '../flags.js';
import { parseSize, reader } from '../options.js';
import { withProgressBar } from '../terminal/progress-bar.js';
import { UsageError } from '../terminal/report.js';
import { toJson, toLines } from '../terminal/show-header.js';
import { withInput, writeStdout } from '../io/stdio.js';

interface ArchiveFlags extends Flags {
  nameEncoding?: string;
  maxEntries?: number;
  maxExtractedSize?: number;
}

export function addListAndExtract(program: Command): void {
  addReader(program.command('list').description('list the files of a package that holds a ZIP'))
    .option('--json', 'print the entries as JSON')
    .action(list);

  const unpack = program.command('extract').description('unpack a package that holds a ZIP');
  addReader(unpack.requiredOption('-o, --output <folder>', 'a new or empty folder to fill'))
    .option('--max-extracted-size <bytes>', 'refuse more in all files together', parseSize)
    .action(extract);
}

function addReader(command: Command): Command {
  for (const option of reader()) command.addOption(option);
  return command
    .argument('<in>', 'the file to read')
    .option('--name-encoding <name>', 'the code page of names that are not UTF-8, such as gbk')
    .option('--max-entries <count>', 'refuse more entries (default: 100000)', parseCount);
}

function parseCount(value: string): number {
  if (/^\d{1,15}$/.test(value)) return Number(value);
  throw new InvalidArgumentError('Use a whole number.');
}

async function list(path: string, flags: ArchiveFlags): Promise<void> {
  await withArchive(path, flags, ({ entries }) =>
    writeStdout(flags.json ? toJson(entries) : describeEntries(entries)),
  );
}

async function extract(path: string, flags: ArchiveFlags & { output: string }): Promise<void> {
  const { output } = flags;
  if (output === '' || output === '-') throw new UsageError('-o needs the name of a folder.');
  // Before anyone is asked for a passphrase.
  const { folderDestination } = await import('../../node/fs/staged-folder.js');
  await folderDestination(output, false, []);
  await withArchive(path, flags, (archive) =>
    withProgressBar((onProgress) => archive.extract(output, { onProgress })),
  );
}

async function withArchive(
  path: string,
  flags: ArchiveFlags,
  work: (archive: Archive) => Promise<void>,
): Promise<void> {
  const { nameEncoding, maxEntries, maxExtractedSize } = flags;
  const { openArchive } = await import('../../zip/open-archive.js');
  await checkNameEncoding(nameEncoding);
  const credentials = new Credentials(flags, 'key');
  await withInput(path, 'package', async (input) => {
    if (path === '-' || !input.file) {
      throw new UsageError(
        'A ZIP is read from its end, so this needs a file. Save the package first.',
      );
    }
    await checkSecretFlags(credentials, input);
  });

  const options = await readOptions(flags, credentials, true);
  const limits = { ...options.limits, maxEntries, maxExtractedSize };
  const archive = await openArchive(path, { ...options, limits, nameEncoding });
  await work(archive).finally(() => archive.close());
}

/** Before anyone is asked for a passphrase. */
async function checkNameEncoding(nameEncoding: string | undefined): Promise<void> {
  const { optionalCodePage } = await import('../../zip/read/name-encoding.js');
  try {
    optionalCodePage(nameEncoding);
  } catch (cause) {
    throw new UsageError('--name-encoding takes a code page, such as gbk, shift_jis or cp437.', {
      cause,
    });
  }
}

/** A line for each entry: its size, its local time to the minute, and its name. */
function describeEntries(entries: readonly ArchiveEntry[]): string {
  const width = entries.reduce((most, { size }) => Math.max(most, String(size).length), 0);
  return toLines(
    entries.map(({ name, size, modified }) => {
      const local = new Date(modified.getTime() - modified.getTimezoneOffset() * 60_000);
      const time = local.toISOString().replace(/T(\d+:\d+).*/, ' $1');
      return `${String(size).padStart(width)}  ${time}  ${name}`;
    }),
  );
}
