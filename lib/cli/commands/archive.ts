// `list` and `extract`. ZIP code is loaded when one of them runs.
import { dirname } from 'node:path';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { decryption } from '../../core/decrypt.js';
import { fault } from '../../errors.js';
import { nodeBackend } from '../../node/backend.js';
import { directTarget } from '../../node/fs/output.js';
import type { ZipArchive } from '../../zip/archive.js';
import type { ArchiveEntry, ExtractOptions } from '../../zip/options.js';
import { sideFiles, type Flags } from '../flags.js';
import { withInput, writeStdout } from '../io/stdio.js';
import { parseSize, reader } from '../options.js';
import { Credentials } from '../secrets/credentials.js';
import { withProgressBar } from '../terminal/progress-bar.js';
import { UsageError } from '../terminal/report.js';
import { toJson, toLines } from '../terminal/show-header.js';
import { checkSecretFlags, readOptions, run } from './steps.js';

interface ArchiveFlags extends Flags {
  nameEncoding?: string;
  maxEntries?: number;
  maxExtractedSize?: number;
}

interface ExtractFlags extends ArchiveFlags, Pick<ExtractOptions, 'replace' | 'modes' | 'links'> {
  output: string;
}

export function addListAndExtract(program: Command): void {
  addReader(program.command('list').description('list the files of a package that holds a ZIP'))
    .option('--json', 'print the entries as JSON')
    .action(list);

  const unpack = program.command('extract').description('unpack a package that holds a ZIP');
  addReader(unpack.requiredOption('-o, --output <folder>', 'a new or empty folder to fill'))
    .argument('[names...]', 'only these files, and these folders with all below them')
    .option('--replace', 'take the place of a folder that has content')
    .addOption(new Option('--modes <what>', 'keep the permission bits').choices(['keep']))
    .addOption(
      new Option('--links <what>', 'what to do with links (default: refuse)').choices([
        'refuse',
        'keep',
      ]),
    )
    .option('--max-extracted-size <bytes>', 'refuse more in all files together', parseSize)
    .action(extract);
}

function addReader(command: Command): Command {
  for (const option of reader()) command.addOption(option);
  return command
    .argument('[in]', 'the file to read (default: stdin)')
    .option('--name-encoding <name>', 'the code page of names that are not UTF-8, such as gbk')
    .option('--max-entries <count>', 'refuse more entries (default: 100000)', parseCount);
}

function parseCount(value: string): number {
  if (/^\d{1,15}$/.test(value)) return Number(value);
  throw new InvalidArgumentError('Use a whole number.');
}

async function list(path: string | undefined, flags: ArchiveFlags): Promise<void> {
  await withArchive(path, flags, undefined, ({ entries }) =>
    writeStdout(flags.json ? toJson(entries) : describeEntries(entries)),
  );
}

async function extract(
  path: string | undefined,
  names: string[],
  flags: ExtractFlags,
): Promise<void> {
  const { output, replace = false, modes, links } = flags;
  if (output === '' || output === '-') throw new UsageError('-o needs the name of a folder.');
  // Each sync keeps a thread of the pool waiting. Node reads this at the pool's first use.
  process.env.UV_THREADPOOL_SIZE ??= '64';
  // Before anyone is asked for a passphrase. A shell's `<` may have opened a file in the folder.
  const inputs = [path === undefined || path === '-' ? '/dev/stdin' : path, ...sideFiles(flags)];
  const { folderDestination } = await import('../../node/fs/staged-folder.js');
  const { target } = await folderDestination(output, replace, inputs);
  // The disk that is to hold the files has room for their ZIP more often than /tmp does.
  await withArchive(path, flags, dirname(target), (archive) => {
    const filter = names.length > 0 ? filterOf(names, archive.entries) : undefined;
    return withProgressBar((onProgress) =>
      archive.extract(output, { replace, filter, modes, links, onProgress }),
    );
  });
}

/** A name chooses a file, or a folder and all below it. One that chooses nothing is a mistake. */
function filterOf(names: readonly string[], entries: readonly ArchiveEntry[]) {
  const chosen = new Set<ArchiveEntry>();
  for (const given of names) {
    const path = given.replaceAll('\\', '/').replace(/^(\.\/)+|\/+$/g, '');
    const found = entries.filter(({ name }) => name === path || name.startsWith(`${path}/`));
    if (found.length === 0) {
      throw fault('BAD_ARCHIVE', `The archive has no file or folder ${JSON.stringify(given)}.`);
    }
    for (const entry of found) chosen.add(entry);
  }
  return (entry: ArchiveEntry) => chosen.has(entry);
}

/** A file is read where it lies. What comes from a pipe waits in `tmpdir` until it has ended. */
async function withArchive(
  path: string | undefined,
  flags: ArchiveFlags,
  tmpdir: string | undefined,
  work: (archive: ZipArchive) => Promise<void>,
): Promise<void> {
  const { nameEncoding, maxEntries, maxExtractedSize } = flags;
  await checkNameEncoding(nameEncoding);
  const credentials = new Credentials(flags, 'key');
  const archive = await withInput(path, 'package', async (input) => {
    await checkSecretFlags(credentials, input);
    const reading = await readOptions(flags, credentials, true);
    const limits = { ...reading.limits, maxEntries, maxExtractedSize };
    if (path !== undefined && input.file) {
      const { openArchive } = await import('../../zip/open-archive.js');
      return openArchive(path, { ...reading, limits, nameEncoding });
    }
    const { spooledZip } = await import('../../zip/read-zip.js');
    return spooledZip({ limits, nameEncoding, tmpdir }, (write) =>
      run(decryption(nodeBackend, reading), input, directTarget(write)),
    );
  });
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
