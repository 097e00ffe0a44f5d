// `encrypt`, of a file, a pipe or a folder. ZIP code is loaded only for a folder.
import { fstatSync, type BigIntStats } from 'node:fs';
import { Option, type Command } from 'commander';
import { encryption } from '../../core/encrypt.js';
import type { Operation } from '../../core/operation.js';
import { nodeBackend } from '../../node/backend.js';
import { statIfPresent } from '../../node/fs/output.js';
import type { Header } from '../../types.js';
import { ByteReader } from '../../util/byte-reader.js';
import type { Links } from '../../zip/write/options.js';
import type { Listing } from '../../zip/write/scan-folder.js';
import type { Flags } from '../flags.js';
import { STDOUT } from '../io/descriptors.js';
import { gatherMetadata } from '../io/metadata.js';
import { outputTarget, withInput } from '../io/stdio.js';
import { readTextFile } from '../io/text-file.js';
import {
  addCommand,
  flag,
  metadata,
  output,
  passphrases,
  repeated,
  signWith,
  to,
} from '../options.js';
import { Credentials } from '../secrets/credentials.js';
import { withProgressBar } from '../terminal/progress-bar.js';
import { printable, UsageError } from '../terminal/report.js';
import { run } from './steps.js';

interface EncryptFlags extends Flags {
  links?: Links;
  exclude?: string[];
  compress: boolean;
}

export function addEncrypt(program: Command): void {
  const links = new Option('--links <what>', 'what to do with links in a folder (default: refuse)');
  addCommand(
    program,
    'encrypt',
    'seal a file, or a folder as a ZIP',
    [output(), to(), flag('the type tag to write (default: SEALPACK)')],
    metadata('meta', 'that anyone can read'),
    metadata('private-meta', 'that only recipients can read'),
    [signWith()],
    passphrases(),
    [
      repeated('--exclude <pattern>', 'what to leave out of a folder, as in .gitignore'),
      repeated('--exclude-from <file>', 'the same, from a file'),
      new Option('--no-compress', "store a folder's files, so that the size is declared"),
      links.choices(['refuse', 'follow', 'skip', 'keep']),
    ],
  ).action(encrypt);
}

async function encrypt(path: string | undefined, flags: EncryptFlags): Promise<void> {
  const credentials = new Credentials(flags, 'to');
  const stats = path === undefined || path === '-' ? undefined : await statIfPresent(path);
  if (path && stats?.isDirectory()) return encryptFolder(path, stats, flags, credentials);
  await withInput(path, 'plaintext', async (input) => {
    if (flags.exclude ?? flags.excludeFrom) {
      throw new UsageError('Only a folder has anything to exclude, and the input is not one.');
    }
    const target = await outputTarget(flags, input, 'package');
    await run(await encryptionOf(flags, credentials), input, target);
  });
}

async function encryptFolder(
  path: string,
  stats: BigIntStats,
  flags: EncryptFlags,
  credentials: Credentials,
): Promise<void> {
  const { transferZip } = await import('../../zip/write/encrypt-directory.js');
  const { scanFolder } = await import('../../zip/write/scan-folder.js');
  const settings = await zipSettingsOf(flags);
  const input = { stats, file: undefined, reader: ByteReader.from([]), close: async () => {} };
  const target = await outputTarget(flags, input, 'package');
  const { output: name = '-' } = flags;
  const output = {
    // A shell's `>` may have put the output in the folder too.
    stats: name === '-' ? fstatSync(STDOUT, { bigint: true }) : await statIfPresent(name),
    replaced: target.isAtomic ? name : undefined,
  };
  const operation = await encryptionOf(flags, credentials);

  // Kept until the progress bar has gone.
  const notes: string[] = [];
  const warn = (_code: string, message: string) => notes.push(`warning: ${message}`);
  const listing = await scanFolder(path, { ...settings, warn }, output);
  await withProgressBar((onProgress) =>
    transferZip(operation, listing.entries, target, { ...settings, onProgress, warn }),
  );
  for (const note of [...leftOut(listing, settings.exclude.length > 0), ...notes]) {
    process.stderr.write(`sealpack: ${printable(note)}\n`);
  }
}

async function zipSettingsOf({ links, compress, exclude = [], excludeFrom = [] }: EncryptFlags) {
  const { zipSettings } = await import('../../zip/write/options.js');
  // The last pattern that matches decides, so those of the command line go last.
  const fromFiles = await Promise.all(excludeFrom.map(readTextFile));
  try {
    return zipSettings({ links, compress, exclude: [...fromFiles, ...exclude] });
  } catch (cause) {
    throw new UsageError((cause as Error).message, { cause });
  }
}

/** A count of 0 is told too: it shows that a pattern has missed. */
function leftOut({ excluded, skipped }: Listing, hasPatterns: boolean): string[] {
  const notes = skipped.map((name) => `skipped ${JSON.stringify(name)}`);
  const count = excluded + skipped.length;
  if (count > 0 || hasPatterns)
    notes.push(`left out ${count} ${count === 1 ? 'entry' : 'entries'}`);
  return notes;
}

async function encryptionOf(flags: Flags, credentials: Credentials): Promise<Operation<Header>> {
  return encryption(nodeBackend, {
    flag: flags.flag,
    metadata: await gatherMetadata('--meta', flags.meta, flags.metaFile),
    privateMetadata: await gatherMetadata(
      '--private-meta',
      flags.privateMeta,
      flags.privateMetaFile,
    ),
    ...(await credentials.sender()),
  });
}
