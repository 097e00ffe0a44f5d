import { createReader } from '../core/create-reader.js';
import { planSeal } from '../core/header-writer.js';
import type { Machine } from '../core/machine.js';
import { openMachine, passMachine } from '../core/open.js';
import { rekeyMachine } from '../core/rekey.js';
import { sealMachine } from '../core/seal.js';
import { nodeBackend } from '../crypto/node-backend.js';
import type { Input } from '../files/input.js';
import type { Target } from '../files/output.js';
import { headerOfInput } from '../files/random-access.js';
import { transfer } from '../files/transfer.js';
import type { Header } from '../types.js';
import { Credentials } from './credentials.js';
import type { Flags } from './flags.js';
import { gatherMetadata } from './metadata-options.js';
import { withProgressBar } from './progress-bar.js';
import { canPrompt } from './prompt.js';
import { UsageError } from './report.js';
import { describeHeader, describeVerified, headerJson } from './show-header.js';
import { directTarget, outputTarget, withInput, writeStdout } from './stdio.js';

export async function encrypt(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'to');
  await withInput(path, 'plaintext', async (input) => {
    const target = await outputTarget(flags, input, 'package');
    const plan = planSeal({
      flag: flags.flag,
      size: input.file?.size,
      metadata: await gatherMetadata('--meta', flags.meta, flags.metaFile),
      privateMetadata: await gatherMetadata(
        '--private-meta',
        flags.privateMeta,
        flags.privateMetaFile,
      ),
      ...(await credentials.sender()),
    });
    await run(sealMachine(nodeBackend, plan), input, target);
  });
}

export async function decrypt(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  await withInput(path, 'package', async (input) => {
    const target = await outputTarget(flags, input, 'plaintext');
    await requireSecret(credentials, input);
    const machine = openMachine(await headerReader(flags, credentials, true));
    // A bar would draw over the text.
    await (target.isTerminal ? transfer(machine, input, target, {}) : run(machine, input, target));
  });
}

export async function rekey(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  await withInput(path, 'package', async (input) => {
    const target = await outputTarget(flags, input, 'package');
    await requireSecret(credentials, input);
    const machine = rekeyMachine(nodeBackend, {
      ...(await readOptions(flags, credentials, true)),
      ...(await credentials.newRecipients()),
    });
    await run(machine, input, target);
  });
}

export async function inspect(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  const header = await withInput(path, 'package', async (input) =>
    headerOfInput(await headerReader(flags, credentials, credentials.hasSecret), input),
  );
  await writeStdout(flags.json ? headerJson(header) : describeHeader(header));
}

export async function verify(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  const { hasSecret } = credentials;
  // Anyone can make a package that is consistent with itself, so that alone earns no "OK".
  if (!hasSecret && !flags.signedBy) {
    throw new UsageError(
      'Give --signed-by KEY to verify the sender, or --key KEY for the content.',
    );
  }
  const header = await withInput(path, 'package', async (input) => {
    const reader = await headerReader(flags, credentials, hasSecret);
    const nowhere = directTarget(() => Promise.resolve());
    return run(hasSecret ? openMachine(reader) : passMachine(reader), input, nowhere);
  });
  await writeStdout(describeVerified(header));
}

function run(machine: Machine, input: Input, target: Target): Promise<Header> {
  return withProgressBar((onProgress) => transfer(machine, input, target, { onProgress }));
}

/** With no flag for a secret, goes on only where a prompt for a passphrase would help. */
async function requireSecret(credentials: Credentials, input: Input): Promise<void> {
  if (credentials.hasSecret) return;
  if (input.file && canPrompt()) {
    const header = await headerOfInput(createReader(nodeBackend, {}, 'no key'), input);
    if (header.recipients[0]?.type === 'scrypt') return;
  }
  throw new UsageError(
    'Give --key KEY, or a passphrase with --passphrase-file or --passphrase-env.',
  );
}

async function readOptions(flags: Flags, credentials: Credentials, withSecret: boolean) {
  return {
    flag: flags.flag,
    limits: { maxSize: flags.maxSize },
    signedBy: await credentials.keys('--signed-by', flags.signedBy),
    ...(withSecret && (await credentials.secret())),
  };
}

async function headerReader(flags: Flags, credentials: Credentials, withSecret: boolean) {
  const options = await readOptions(flags, credentials, withSecret);
  return createReader(nodeBackend, options, withSecret ? 'key' : 'no key');
}
