// The steps that several commands take.
import { inspection } from '../../core/decrypt.js';
import type { Operation } from '../../core/operation.js';
import { nodeBackend } from '../../node/backend.js';
import type { Input } from '../../node/fs/input.js';
import type { Target } from '../../node/fs/output.js';
import { headerOfInput } from '../../node/random-access.js';
import { transfer } from '../../node/transfer.js';
import type { Header } from '../../types.js';
import type { Flags } from '../flags.js';
import type { Credentials } from '../secrets/credentials.js';
import { withProgressBar } from '../terminal/progress-bar.js';
import { canPrompt } from '../terminal/prompt.js';
import { describeError, printable, UsageError } from '../terminal/report.js';

/** Runs an operation from an input to a target, under a progress bar. */
export function run(operation: Operation<Header>, input: Input, target: Target): Promise<Header> {
  return withProgressBar((onProgress) => transfer(operation, input, target, { onProgress }));
}

/**
 * Runs `work` on each file in turn, and hands the results to `finish`. A file that fails is named on
 * stderr and stops no other. The command then fails at its end.
 */
export async function forEachFile<T>(
  paths: readonly string[],
  work: (path: string) => Promise<T>,
  finish?: (results: T[]) => Promise<void>,
): Promise<void> {
  const results: T[] = [];
  for (const path of paths) {
    try {
      results.push(await work(path));
    } catch (error) {
      if (error instanceof UsageError) throw error;
      const [name, text] = [`${printable(path)}: `, describeError(error)];
      const named = text.startsWith(name) ? text : name + text;
      if (paths.length === 1) throw new Error(named, { cause: error });
      process.stderr.write(`sealpack: ${named}\n`);
    }
  }
  await finish?.(results);
  const failed = paths.length - results.length;
  if (failed > 0) throw new Error(`${failed} of ${paths.length} files failed.`);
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
    ...(await credentials.trust()),
    ...(withSecret && (await credentials.secret())),
  };
}
