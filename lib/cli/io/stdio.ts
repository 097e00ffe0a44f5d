import { fstatSync, type BigIntStats } from 'node:fs';
import { isatty } from 'node:tty';
import { isSameFile, windowsDevice } from '../../node/fs/identity.js';
import { isADirectory, openInput, type Input } from '../../node/fs/input.js';
import { followLinks } from '../../node/fs/links.js';
import {
  directTarget,
  pathTarget,
  refuseSameFile,
  statIfPresent,
  type Target,
} from '../../node/fs/output.js';
import { syncFile } from '../../node/fs/system-calls.js';
import { readStdin, STDIN, STDOUT, writeStdout } from './descriptors.js';
import { sideFiles, type Flags } from '../flags.js';
import { UsageError } from '../terminal/report.js';
import { isTerminalDevice, noBinary, textOnly } from '../terminal/text-only.js';

export { writeStdout };

const isStdio = (path: string | undefined): path is undefined | '-' => (path ?? '-') === '-';

/** Runs `work` on the named file, or on stdin. */
export async function withInput<T>(
  path: string | undefined,
  content: 'plaintext' | 'package',
  work: (input: Input) => Promise<T>,
): Promise<T> {
  if (path === undefined && content === 'package' && isatty(STDIN)) {
    throw new UsageError('Name the file to read, or pipe it in.');
  }
  const input = isStdio(path) ? stdinInput() : await openInput(path);
  try {
    return await work(input);
  } finally {
    await input.close();
  }
}

let isStdinTaken = false;

function stdinInput(): Input {
  if (isStdinTaken) throw new UsageError('Only one file can come from stdin. Name the others.');
  isStdinTaken = true;
  const stats = fstatSync(STDIN, { bigint: true });
  if (stats.isDirectory()) throw isADirectory('stdin');
  const { reader, stop } = readStdin();
  return {
    stats,
    file: undefined,
    reader,
    close() {
      stop();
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
  const isStdout = isStdio(path) || (await namesStdout(path));
  const stats = isStdout ? fstatSync(STDOUT, { bigint: true }) : await statIfPresent(path);
  refuseSameFile(input.stats, stats);
  if (flags.key?.includes('-')) refuseSameFile(fstatSync(STDIN, { bigint: true }), stats);
  for (const side of sideFiles(flags)) await checkSideFile(side, input.stats, stats);

  const target = isStdout
    ? directTarget(writeStdout, stats?.isBlockDevice() ? () => syncFile(STDOUT) : undefined)
    : await pathTarget(path, input.stats, content);
  const isTerminal = isStdout ? isatty(STDOUT) : namesTerminal(path, stats);
  if (!isTerminal) return { ...target, isTerminal: false };
  if (content === 'package') throw noBinary();
  return { ...textOnly(target), isTerminal };
}

function namesTerminal(path: string, stats: BigIntStats | undefined): boolean {
  if (stats?.isCharacterDevice()) return isTerminalDevice(path);
  return /^\W+con(out\$)?$/i.test(windowsDevice(path) ?? '');
}

/** Opened by name, stdout would lose its position, and a socket could not be opened at all. */
async function namesStdout(path: string): Promise<boolean> {
  if (path === '/dev/stdout') return true;
  const place = (await statIfPresent(path)) && (await followLinks(path));
  return place?.descriptor?.fd === STDOUT && place.descriptor.isOurs;
}

async function checkSideFile(path: string, input: BigIntStats, output: BigIntStats | undefined) {
  // A file that cannot be reached is reported when it is read.
  const stats = await statIfPresent(path).catch(() => undefined);
  if (!stats) return;
  refuseSameFile(stats, output);
  // Reading it would drain the pipe, and an empty plaintext would be sealed.
  if (stats.isFIFO() && isSameFile(stats, input)) {
    throw new UsageError(`${path} is also the input. Name another file for one of them.`);
  }
}
