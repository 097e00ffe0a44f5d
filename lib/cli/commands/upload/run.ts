import { isatty } from 'node:tty';
import { fault, SealpackError } from '../../../errors.js';
import { runUpload } from '../../../upload/run.js';
import { Credentials } from '../../secrets/credentials.js';
import { STDOUT } from '../../io/descriptors.js';
import type { Flags } from '../../flags.js';
import { withProgressBar } from '../../terminal/progress-bar.js';
import { printable, UsageError } from '../../terminal/report.js';
import { withInput, writeStdout } from '../../io/stdio.js';
import { readTextFile } from '../../io/text-file.js';
import { fileBookmarks } from './bookmarks.js';
import { FileBlob, OpenFile } from './file-blob.js';

export interface UploadFlags extends Flags {
  header?: string[];
  chunkSize?: number;
}

/** Sends a package, and prints the body of the server's response. */
export async function uploadFile(path: string, url: string, flags: UploadFlags): Promise<void> {
  checkUrl(url);
  const options = {
    headers: await gatherHeaders(flags.header ?? []),
    signedBy: (await new Credentials(flags, 'key').keys('--signed-by', flags.signedBy)) ?? 'anyone',
    flag: flags.flag,
    chunkSize: flags.chunkSize,
  };
  const { response } = await withInput(path, 'package', ({ file, stats }) => {
    if (path === '-' || !file) {
      throw new UsageError(
        'An upload may have to go back, so it needs a file. Save the package first.',
      );
    }
    const opened = new OpenFile(path, file, stats);
    return withProgressBar((onProgress) =>
      runUpload(new FileBlob(opened), url, { ...options, onProgress }, fileBookmarks),
    ).catch((error: unknown) => {
      throw opened.failure ?? withItsCause(error);
    });
  });
  await print(response);
}

/** The URL is not quoted: it may hold a token. */
function checkUrl(url: string): void {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed || !/^https?:$/.test(parsed.protocol)) {
    throw new UsageError('The URL must start with https:// or http://.');
  }
  if (parsed.username || parsed.password) {
    throw new UsageError('Give credentials with --header "Authorization: ...", not in the URL.');
  }
}

async function gatherHeaders(given: readonly string[]): Promise<Record<string, string>> {
  const headers = new Headers();
  for (const value of given) {
    const text = value.startsWith('@') ? await readTextFile(value.slice(1)) : undefined;
    for (const line of text?.split(/\r?\n/).filter(Boolean) ?? [value]) {
      const [, name = '', content = ''] = /^([^:]*):(.*)$/.exec(line) ?? [];
      try {
        headers.append(name, content);
      } catch (cause) {
        // The line is not quoted either.
        throw new UsageError('--header takes "Name: value" in ASCII, or @FILE.', { cause });
      }
    }
  }
  return Object.fromEntries(headers);
}

/** Where there was no answer, what the system said is at the end of a chain of causes. */
function withItsCause(error: unknown): unknown {
  if (!(error instanceof SealpackError) || error.code !== 'ERR_SEALPACK_UPLOAD_FAILED')
    return error;
  let root: Error = error;
  while (root.cause instanceof Error) root = root.cause;
  if (root instanceof AggregateError && root.errors[0] instanceof Error) root = root.errors[0];
  if (root === error) return error;
  return fault('UPLOAD_FAILED', `${error.message} (${root.message.trim()})`, { cause: error });
}

async function print(response: Response): Promise<void> {
  if (!isatty(STDOUT)) return writeStdout(new Uint8Array(await response.arrayBuffer()));
  const text = (await response.text()).trimEnd();
  if (text) await writeStdout(`${text.split(/\r?\n/).map(printable).join('\n')}\n`);
}
