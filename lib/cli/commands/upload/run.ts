import { isatty } from 'node:tty';
import { fault, SealpackError } from '../../../errors.js';
import type { UploadOptions, UploadStatus } from '../../../upload/options.js';
import { runDiscard, runUpload } from '../../../upload/run.js';
import { Credentials } from '../../secrets/credentials.js';
import { STDOUT } from '../../io/descriptors.js';
import type { Flags } from '../../flags.js';
import { withProgressBar } from '../../terminal/progress-bar.js';
import { printable, UsageError, warn } from '../../terminal/report.js';
import { withInput, writeStdout } from '../../io/stdio.js';
import { readTextFile } from '../../io/text-file.js';
import { fileBookmarks } from './bookmarks.js';
import { FileBlob, OpenFile } from './file-blob.js';

export interface UploadFlags extends Flags {
  header?: string[];
  chunkSize?: number;
  discard?: boolean;
}

type Display = Pick<UploadOptions, 'onProgress' | 'onStatus'>;

/** Sends a package, and prints the body of the server's response; or discards its upload. */
export async function uploadFile(path: string, url: string, flags: UploadFlags): Promise<void> {
  checkUrl(url);
  const options = {
    headers: await gatherHeaders(flags.header ?? []),
    ...(await new Credentials(flags, 'key').trust()),
    flag: flags.flag,
    chunkSize: flags.chunkSize,
  };
  if (flags.discard) {
    const wasThere = await onFile(path, (file, display) =>
      runDiscard(file, url, { ...options, ...display }, fileBookmarks),
    );
    const caveat = 'One that was sent whole may have been accepted.';
    if (!wasThere) warn(`There was no unfinished upload of ${path} to this URL. ${caveat}`);
    return;
  }
  const { response, replayed } = await onFile(path, (file, display) =>
    runUpload(file, url, { ...options, ...display }, fileBookmarks),
  );
  if (replayed) warn('An earlier run had sent this package. This is the answer to that upload.');
  await print(response);
}

/** Runs `work` on the file as a Blob, with the options that show its course on a terminal. */
function onFile<T>(path: string, work: (file: Blob, display: Display) => Promise<T>): Promise<T> {
  return withInput(path, 'package', ({ file, stats }) => {
    if (path === '-' || !file) {
      throw new UsageError(
        'An upload may have to go back, so it needs a file. Save the package first.',
      );
    }
    const opened = new OpenFile(path, file, stats);
    return withProgressBar((onProgress, say) => {
      const onStatus = say && ((status: UploadStatus) => say(statusLine(status)));
      return work(new FileBlob(opened), { onProgress, onStatus });
    }).catch((error: unknown) => {
      throw opened.failure ?? withItsCause(error);
    });
  });
}

function statusLine({ phase, retryIn = 0, cause }: UploadStatus): string {
  const failure = cause?.status ? `The server answered ${cause.status}` : 'No connection';
  return {
    checking: 'Checking...',
    sending: 'Sending...',
    retrying: `${failure}. Trying again in ${Math.ceil(retryIn / 1000)} s...`,
    processing: 'Sent. Waiting for the server to finish...',
  }[phase];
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
