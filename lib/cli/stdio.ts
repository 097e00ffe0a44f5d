import { fstatSync } from 'node:fs';
import { isADirectory, openInput, type Input } from '../files/input.js';
import { pathTarget, refuseSameFile, statIfPresent, type Target } from '../files/output.js';
import type { Bytes } from '../format/bytes.js';
import { sideFiles, type Flags } from './flags.js';
import { UsageError } from './report.js';

const isStdio = (path: string | undefined): path is undefined | '-' => (path ?? '-') === '-';

/** Runs `work` on the named file, or on stdin. */
export async function withInput<T>(
  path: string | undefined,
  content: 'plaintext' | 'package',
  work: (input: Input) => Promise<T>,
): Promise<T> {
  if (path === undefined && content === 'package' && process.stdin.isTTY) {
    throw new UsageError('Name the file to read, or pipe it in.');
  }
  const input = isStdio(path) ? stdinInput() : await openInput(path);
  try {
    return await work(input);
  } finally {
    await input.close();
  }
}

function stdinInput(): Input {
  const stats = fstatSync(0, { bigint: true });
  // Node would read a directory as an empty stream.
  if (stats.isDirectory()) throw isADirectory('stdin');
  return {
    stats,
    file: undefined,
    pieces: () => process.stdin,
    close() {
      process.stdin.destroy();
      return Promise.resolve();
    },
  };
}

export function writesToTerminal({ output }: Flags): boolean {
  return (isStdio(output) || output === '/dev/stdout') && process.stdout.isTTY;
}

/** The file of `-o`, or stdout. */
export async function outputTarget(
  flags: Flags,
  input: Input,
  content: 'plaintext' | 'package',
): Promise<Target> {
  const { output: path } = flags;
  if (path === '') throw new UsageError('-o needs a file name.');
  const stats = isStdio(path) ? fstatSync(1, { bigint: true }) : await statIfPresent(path);
  refuseSameFile(input.stats, stats);
  for (const side of sideFiles(flags)) {
    const sideStats = await statIfPresent(side).catch(() => undefined);
    if (sideStats) refuseSameFile(sideStats, stats);
  }

  if (writesToTerminal(flags)) {
    if (content === 'package') throw new UsageError(NO_BINARY);
    return terminalTarget();
  }
  return isStdio(path) ? directTarget(writeStdout) : pathTarget(path, input.stats, content);
}

const NO_BINARY = 'Binary output is not written to a terminal. Use -o FILE, or a pipe.';

/** Lets only plain text through: a plaintext's escape sequences could drive the terminal. */
function terminalTarget(): Target {
  const decoder = new TextDecoder('utf-8', { fatal: true });
  return directTarget(async (bytes) => {
    let text: string;
    try {
      text = decoder.decode(bytes, { stream: true }).replace(/\r(\n|$)/g, '$1');
    } catch {
      throw new UsageError(NO_BINARY);
    }
    if (/[^\P{Cc}\t\n]/u.test(text)) throw new UsageError(NO_BINARY);
    await writeStdout(text);
  });
}

export function directTarget(write: (bytes: Bytes) => Promise<void>): Target {
  const done = () => Promise.resolve();
  return { isAtomic: false, open: () => Promise.resolve({ write, commit: done, discard: done }) };
}

export function writeStdout(data: Bytes | string): Promise<void> {
  const { stdout } = process;
  // The callback reports the error; without a listener it would also be thrown.
  if (stdout.listenerCount('error') === 0) stdout.on('error', () => undefined);
  return new Promise((resolve, reject) => {
    stdout.write(data, (error) => {
      if (error) reject(error);
      else resolve();
    });
  });
}
