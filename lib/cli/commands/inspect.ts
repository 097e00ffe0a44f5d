// `inspect` and `verify`: the commands that look at packages and write nothing.
import type { Command } from 'commander';
import { decryption, inspection } from '../../core/decrypt.js';
import { nodeBackend } from '../../node/backend.js';
import { directTarget } from '../../node/fs/output.js';
import { headerOfInput } from '../../node/random-access.js';
import { lazy } from '../../util/async.js';
import type { Flags } from '../flags.js';
import { withInput, writeStdout } from '../io/stdio.js';
import { addCommandForMany, reader } from '../options.js';
import { Credentials } from '../secrets/credentials.js';
import { printable, UsageError } from '../terminal/report.js';
import { describeHeader, describeVerified, toJson } from '../terminal/show-header.js';
import { forEachFile, readOptions, run } from './steps.js';

export function addInspectAndVerify(program: Command): void {
  addCommandForMany(program, 'inspect', "show a package's header; needs no key", reader())
    .option('--json', 'print the header as JSON, or those of several files as an array')
    .action(inspect);
  addCommandForMany(program, 'verify', 'check whole packages, writing nothing', reader()).action(
    verify,
  );
}

async function inspect(paths: string[], flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  const operation = lazy(async () =>
    inspection(nodeBackend, await readOptions(flags, credentials, credentials.hasSecret)),
  );
  const headerOf = (path: string | undefined) =>
    withInput(path, 'package', async (input) => headerOfInput(await operation(), input));
  if (paths.length <= 1) {
    return writeStdout((flags.json ? toJson : describeHeader)(await headerOf(paths[0])));
  }

  await operation();
  await forEachFile(
    paths,
    async (file) => ({ file, ...(await headerOf(file)) }),
    (headers) => writeStdout(flags.json ? toJson(headers) : headers.map(describeHeader).join('\n')),
  );
}

async function verify(paths: string[], flags: Flags): Promise<void> {
  const credentials = new Credentials(flags, 'key');
  const { hasSecret } = credentials;
  // Anyone can make a package that is consistent with itself, so that alone earns no "OK".
  if (!hasSecret && !flags.signedBy) {
    throw new UsageError(
      'Give --signed-by KEY to verify the sender, or --key KEY for the content.',
    );
  }
  const operation = lazy(async () => {
    const options = await readOptions(flags, credentials, hasSecret);
    return (hasSecret ? decryption : inspection)(nodeBackend, options);
  });
  const nowhere = directTarget(() => Promise.resolve());
  const verdictOn = (path: string | undefined) =>
    withInput(path, 'package', async (input) =>
      describeVerified(await run(await operation(), input, nowhere)),
    );
  if (paths.length <= 1) return writeStdout(await verdictOn(paths[0]));

  await operation();
  await forEachFile(paths, async (path) =>
    writeStdout(`${printable(path)}: ${await verdictOn(path)}`),
  );
}
