import { getSystemErrorMap } from 'node:util';
import { SealpackError } from '../../errors.js';
import { PathError } from '../../node/fs/path-errors.js';

/** The command line itself is wrong: exit status 2. */
export class UsageError extends Error {}

/** Makes text from a package or a file name harmless on a terminal. JSON stays valid. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** One line, with no stack trace. */
export function describeError(error: unknown): string {
  if (error instanceof SealpackError || error instanceof PathError) {
    return printable(`${error.message} [${String(error.code)}]`);
  }
  const { code, syscall, path, message } = error as NodeJS.ErrnoException;
  const [, meaning] = [...getSystemErrorMap().values()].find(([name]) => name === code) ?? [];
  const subject = path ?? subjectOf(syscall);
  return printable(meaning && subject ? `${subject}: ${meaning}. [${String(code)}]` : message);
}

/** A call on a descriptor names no path. */
function subjectOf(syscall = ''): string | undefined {
  if (syscall === 'read') return 'Cannot read the input';
  const isOutput = ['write', 'fsync', 'fdatasync', 'close'].includes(syscall);
  return isOutput ? 'Cannot write the output' : undefined;
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  const power = Math.floor(Math.log2(Math.max(bytes, 1)) / 10);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${String(units[power])}`;
}

/** Says on stderr what the user should know, though the command goes on. */
export function warn(message: string): void {
  process.stderr.write(`sealpack: warning: ${printable(message)}\n`);
}
