// `encrypt`, of a file, a pipe or a folder. ZIP code is loaded only for a folder.
import { fstatSync, type BigIntStats } from 'node:fs';
import { Option, type Command } from 'commander';
import { encryption } from '../../core/encrypt.js';
import type { Operation } from '../../core/operation.js';
import { nodeBackend } from '../../node/backend.js';
import { statIfPresent } from '../../node/fs/output.js';
import type { Header } from '../../types.js';
import { ByteReader } from '../../util/byte-reader.js';
import type { Links } from '../../zip/options.js';
import type { Flags } from '../flags.js';
import { STDOUT } from '../io/descriptors.js';
import { gatherMetadata } from '../io/metadata.js';
import { outputTarget, withInput } from '../io/stdio.js';
import { addCommand, flag, metadata, output, passphrases, signWith, to } from '../options.js';
import { Credentials } from '../secrets/credentials.js';
import { withProgressBar } from '../terminal/progress-bar.js';
import { run } from './steps.js';

interface EncryptFlags extends Flags {
  links?: Links;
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
    [links.choices(['refuse', 'follow', 'skip'])],
  ).action(encrypt);
}

async function encrypt(path: string | undefined, flags: EncryptFlags): Promise<void> {
  const credentials = new Credentials(flags, 'to');
  const stats = path === undefined || path === '-' ? undefined : await statIfPresent(path);
  if (path && stats?.isDirectory()) return encryptFolder(path, stats, flags, credentials);
  await withInput(path, 'plaintext', async (input) => {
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
  const { transferFolder } = await import('../../zip/write/encrypt-directory.js');
  const { links = 'refuse', output: outputPath = '-' } = flags;
  const input = { stats, file: undefined, reader: ByteReader.from([]), close: async () => {} };
  const target = await outputTarget(flags, input, 'package');
  // A shell's `>` may have put the output in the folder too.
  const output =
    outputPath === '-' ? fstatSync(STDOUT, { bigint: true }) : await statIfPresent(outputPath);
  const operation = await encryptionOf(flags, credentials);
  await withProgressBar((onProgress) =>
    transferFolder(operation, path, target, { links, output, outputPath, onProgress }),
  );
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
