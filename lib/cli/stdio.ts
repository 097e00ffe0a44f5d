import { fstatSync, type BigIntStats } from 'node:fs';
import { isADirectory, openInput, type Input } from '../node/fs/input.js';
import { pathTarget, refuseSameFile, statIfPresent, type Target } from '../node/fs/output.js';
import { ByteReader } from '../util/byte-reader.js';
import type { Bytes } from '../util/bytes.js';
import { sideFiles, type Flags } from './flags.js';
import { UsageError } from './report.js';
import { isTerminalDevice, noBinary, textOnly } from './terminal.js';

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
    reader: ByteReader.from(process.stdin),
    close() {
      process.stdin.destroy();
      return Promise.resolve();
    },
  };
}

/** The file of `-o`, or stdout. */
export async function outputTarget(
  flags: Flags,
  input: Input,
  content: 'plaintext' | 'package',
): Promise<Target & { readonly isTerminal: boolean }> {
  const { output: path } = flags;
  if (path === '') throw new UsageError('-o needs a file name.');
  // Where stdout is a socket, as under Node's spawn(), it cannot be opened by name.
  const isStdout = isStdio(path) || path === '/dev/stdout';
  const stats = isStdout ? fstatSync(1, { bigint: true }) : await statIfPresent(path);
  refuseSameFile(input.stats, stats);
  for (const side of sideFiles(flags)) await checkSideFile(side, input.stats, stats);

  const target = isStdout
    ? directTarget(writeStdout)
    : await pathTarget(path, input.stats, content);
  const isTerminal = isStdout
    ? process.stdout.isTTY
    : stats?.isCharacterDevice() && isTerminalDevice(path);
  if (!isTerminal) return { ...target, isTerminal: false };
  if (content === 'package') throw noBinary();
  return { ...textOnly(target), isTerminal };
}

async function checkSideFile(path: string, input: BigIntStats, output: BigIntStats | undefined) {
  // A file that cannot be reached is reported when it is read.
  const stats = await statIfPresent(path).catch(() => undefined);
  if (!stats) return;
  refuseSameFile(stats, output);
  // Reading it would drain the pipe, and an empty plaintext would be sealed.
  if (stats.isFIFO() && stats.dev === input.dev && stats.ino === input.ino) {
    throw new UsageError(`${path} is also the input. Name another file for one of them.`);
  }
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
