import { tmpdir } from 'node:os';
import type { Command } from 'commander';
import { DEFAULT_CLASSIC_FLAG } from '../../classic/layout.js';
import { classicDecryption } from '../../classic/decrypt-classic.js';
import { encryption } from '../../core/encrypt.js';
import { outputOf } from '../../core/operation.js';
import { ByteReader } from '../../util/byte-reader.js';
import { nodeBackend } from '../../node/backend.js';
import { READ_SIZE } from '../../node/fs/input.js';
import { directTarget, type Target } from '../../node/fs/output.js';
import { openSpool } from '../../node/fs/spool.js';
import { transfer, writeTo } from '../../node/transfer.js';
import { Credentials } from '../secrets/credentials.js';
import type { Flags } from '../flags.js';
import { gatherMetadata } from '../io/metadata.js';
import { addCommand, flag, key, metadata, output, passphrases, signWith, to } from '../options.js';
import { withProgressBar } from '../terminal/progress-bar.js';
import { UsageError } from '../terminal/report.js';
import { outputTarget, withInput } from '../io/stdio.js';

export function addConvert(program: Command): void {
  addCommand(
    program,
    'convert',
    'turn a file in the classic layout into a package',
    [output(), key(), to(' (default: the key of --key)'), flag('its flag (default: THEME)')],
    metadata('meta', 'that anyone can read'),
    [signWith()],
    passphrases(),
  ).action(convert);
}

/** A classic file in, a package out. Its plaintext never touches a disk. */
async function convert(path: string | undefined, flags: Flags): Promise<void> {
  const needsOneKey = () => new UsageError('Give the RSA key of the file with one --key.');
  if (flags.key?.length !== 1) throw needsOneKey();
  const { flag = DEFAULT_CLASSIC_FLAG } = flags;
  const credentials = new Credentials(flags, 'key');

  await withInput(path, 'package', async (input) => {
    const target = await outputTarget(flags, input, 'package');
    const [key, second] = (await credentials.keys('--key', flags.key)) ?? [];
    if (!key || second) throw needsOneKey();
    const options = {
      flag,
      to: (await credentials.keys('--to', flags.to)) ?? key,
      signWith: await credentials.signer(flags.signWith),
      metadata: await gatherMetadata('--meta', flags.meta, flags.metaFile),
    };

    const classic = await classicDecryption(key, flag)(input.reader);
    const { headerLength, privateMetadata } = classic.header;
    const size = input.file && input.file.size - headerLength;
    const operation = encryption(nodeBackend, { ...options, size, privateMetadata });
    const plaintext = { file: undefined, reader: ByteReader.from(outputOf(classic)) };
    const seal = (into: Target) =>
      withProgressBar((onProgress) => transfer(operation, plaintext, into, { onProgress }));
    await (target.isAtomic ? seal(target) : throughSpool(seal, target));
  });
}

/** A pipe cannot take output back, so the package waits in a file until the classic tag holds. */
async function throughSpool(
  seal: (into: Target) => Promise<unknown>,
  target: Target,
): Promise<void> {
  const spool = await openSpool(tmpdir());
  try {
    await seal(directTarget(spool.write));
    await writeTo(target, undefined, async (output) => {
      for (let offset = 0; offset < spool.size; offset += READ_SIZE) {
        await output.write(await spool.read(offset, READ_SIZE));
      }
    });
  } finally {
    await spool.close();
  }
}
