import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DEFAULT_CLASSIC_FLAG } from '../classic/layout.js';
import { classicMachine } from '../classic/open-classic.js';
import { planSeal } from '../core/header-writer.js';
import { drive } from '../core/machine.js';
import { sealMachine } from '../core/seal.js';
import { nodeBackend } from '../crypto/node-backend.js';
import { openInput, type Input } from '../files/input.js';
import { pathTarget, type Target } from '../files/output.js';
import { removeOnExit } from '../files/remove-on-exit.js';
import { transfer, writeTo } from '../files/transfer.js';
import type { LoadedKey } from '../keys/key.js';
import { Credentials } from './credentials.js';
import type { Flags } from './flags.js';
import { gatherMetadata } from './metadata-options.js';
import { withProgressBar } from './progress-bar.js';
import { UsageError } from './report.js';
import { outputTarget, withInput } from './stdio.js';

/** A classic file in, a package out. Its plaintext never touches a disk. */
export async function convert(path: string | undefined, flags: Flags): Promise<void> {
  if (flags.key?.length !== 1) throw new UsageError('Give the RSA key of the file with one --key.');
  const { flag = DEFAULT_CLASSIC_FLAG } = flags;
  const credentials = new Credentials(flags, 'key');

  await withInput(path, 'package', async (input) => {
    const target = await outputTarget(flags, input, 'package');
    const [key] = (await credentials.keys('--key', flags.key)) as [LoadedKey];
    const options = {
      flag,
      to: (await credentials.keys('--to', flags.to)) ?? key,
      signWith: await credentials.signer(flags.signWith),
      metadata: await gatherMetadata('--meta', flags.meta, flags.metaFile),
    };

    const { header, pieces } = await drive(classicMachine(key, flag), input.pieces());
    const size = input.file && input.file.size - header.headerLength;
    const plan = planSeal({ ...options, size, privateMetadata: header.privateMetadata });
    const plaintext: Input = {
      ...input,
      file: undefined,
      async *pieces() {
        for await (const { data } of pieces) yield data;
      },
    };
    const seal = (into: Target) =>
      withProgressBar((onProgress) =>
        transfer(sealMachine(nodeBackend, plan), plaintext, into, { onProgress }),
      );
    await (target.isAtomic ? seal(target) : throughSpool(seal, input, target));
  });
}

/** A pipe cannot take output back, so the package waits in a file until the classic tag holds. */
async function throughSpool(
  seal: (into: Target) => Promise<unknown>,
  input: Input,
  target: Target,
): Promise<void> {
  const directory = await mkdtemp(join(tmpdir(), 'sealpack-'));
  const forget = removeOnExit(directory);
  try {
    const path = join(directory, 'package');
    await seal(await pathTarget(path, input.stats, 'package'));
    const spool = await openInput(path);
    await writeTo(target, undefined, async (output) => {
      for await (const piece of spool.pieces()) await output.write(piece);
    }).finally(() => spool.close());
  } finally {
    await rm(directory, { recursive: true, force: true });
    forget();
  }
}
