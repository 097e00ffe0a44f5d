import { decryption, inspection } from '../core/decrypt.js';
import { encryption } from '../core/encrypt.js';
import type { Operation } from '../core/operation.js';
import { rekeying } from '../core/rekey.js';
import { nodeBackend } from '../node/backend.js';
import type { Input } from '../node/fs/input.js';
import { directTarget, type Target } from '../node/fs/output.js';
import { headerOfInput } from '../node/random-access.js';
import { transfer } from '../node/transfer.js';
import type { Header } from '../types.js';
import { Credentials } from './credentials.js';
import type { Flags } from './flags.js';
import { gatherMetadata } from './metadata-options.js';
import { withProgressBar } from './progress-bar.js';
import { canPrompt } from './prompt.js';
import { UsageError } from './report.js';
import { describeHeader, describeVerified, toJson } from './show-header.js';
import { outputTarget, withInput, writeStdout } from './stdio.js';

export async function encrypt(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'to');
  await withInput(path, 'plaintext', async (input) => {
    const target = await outputTarget(flags, input, 'package');
    await run(await encryptionOf(flags, credentials), input, target);
  });
}

export async function decrypt(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  await withInput(path, 'package', async (input) => {
    const target = await outputTarget(flags, input, 'plaintext');
    await checkSecretFlags(credentials, input);
    const operation = decryption(nodeBackend, await readOptions(flags, credentials, true));
    // A bar would draw over the text.
    await (target.isTerminal
      ? transfer(operation, input, target, {})
      : run(operation, input, target));
  });
}

export async function rekey(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  await withInput(path, 'package', async (input) => {
    const target = await outputTarget(flags, input, 'package');
    await checkSecretFlags(credentials, input);
    const operation = rekeying(nodeBackend, {
      ...(await readOptions(flags, credentials, true)),
      ...(await credentials.newRecipients()),
    });
    await run(operation, input, target);
  });
}

export async function inspect(path: string | undefined, flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  const header = await withInput(path, 'package', async (input) =>
    headerOfInput(
      inspection(nodeBackend, await readOptions(flags, credentials, credentials.hasSecret)),
      input,
    ),
  );
  await writeStdout(flags.json ? toJson(header) : describeHeader(header));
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
    const options = await readOptions(flags, credentials, hasSecret);
    const nowhere = directTarget(() => Promise.resolve());
    return run((hasSecret ? decryption : inspection)(nodeBackend, options), input, nowhere);
  });
  await writeStdout(describeVerified(header));
}

function run(operation: Operation<Header>, input: Input, target: Target): Promise<Header> {
  return withProgressBar((onProgress) => transfer(operation, input, target, { onProgress }));
}

/** The operation that the flags of `encrypt` ask for. */
export async function encryptionOf(
  flags: Flags,
  credentials: Credentials,
): Promise<Operation<Header>> {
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

/** With no flag for a secret, goes on only where a prompt for a passphrase would help. */
export async function checkSecretFlags(credentials: Credentials, input: Input): Promise<void> {
  if (credentials.hasSecret) return;
  if (input.file && canPrompt()) {
    const header = await headerOfInput(inspection(nodeBackend, {}), input);
    if (header.recipients[0]?.type === 'scrypt') return;
  }
  throw new UsageError(
    'Give --key KEY, or a passphrase with --passphrase-file or --passphrase-env.',
  );
}

/** The reading options that the flags ask for. */
export async function readOptions(flags: Flags, credentials: Credentials, withSecret: boolean) {
  return {
    flag: flags.flag,
    limits: { maxSize: flags.maxSize },
    signedBy: (await credentials.keys('--signed-by', flags.signedBy)) ?? 'anyone',
    ...(withSecret && (await credentials.secret())),
  };
}
