// The system's errors name our temporary file, or a link's far end. These name what a user knows.
import { getSystemErrorMap } from 'node:util';
import { isRecord } from '../../util/arguments.js';

/** The `code` of an error of the system, or of Node. */
export function codeOf(error: unknown): unknown {
  return isRecord(error) ? error.code : undefined;
}

export function isNotWritable(error: unknown): boolean {
  return ['EACCES', 'EPERM', 'EROFS'].includes(String(codeOf(error)));
}

/** A call on a descriptor does not say which file it failed on. Among thousands, that matters. */
export function withPath(error: unknown, path: string): unknown {
  if (!(error instanceof Error) || !('syscall' in error) || 'path' in error) return error;
  return Object.assign(error, { path, message: `${error.message} '${path}'` });
}

/** An error of the system, with its fields, whose own message would blame the wrong file. */
export class PathError extends Error {
  readonly code: string | undefined;
  readonly errno: number | undefined;
  readonly syscall: string | undefined;
  readonly path: string;

  constructor(message: string, path: string, cause: NodeJS.ErrnoException) {
    super(message, { cause });
    this.code = cause.code;
    this.errno = cause.errno;
    this.syscall = cause.syscall;
    this.path = path;
  }
}

/** The same error, about `path` alone. */
export function naming(cause: unknown, path: string): Error {
  const error = cause as NodeJS.ErrnoException;
  if (error.path === undefined) return error;
  const [, meaning = 'failed'] = getSystemErrorMap().get(error.errno ?? 0) ?? [];
  const message = `${error.code}: ${meaning}, ${error.syscall} '${path}'`;
  return Object.assign(error, { path, message });
}

/** No temporary file could be made for `path`, which may itself be writable. */
export function cannotCreate(cause: unknown, path: string, folder: string): Error {
  const error = cause as NodeJS.ErrnoException;
  if (!isNotWritable(error)) return naming(error, path);
  const message =
    `The folder ${folder} is not writable, and ${path} must be made there as a new ` +
    'file. Choose an output in a writable folder.';
  return new PathError(message, path, error);
}

/** The finished file could not be renamed to `path`. */
export function cannotReplace(cause: unknown, path: string): Error {
  const error = cause as NodeJS.ErrnoException;
  // On Windows, the code means that another program has the file open.
  if (error.code !== 'EBUSY' || process.platform === 'win32') return naming(error, path);
  const message = `${path} is a mount point, so it cannot be replaced. Mount its folder instead.`;
  return new PathError(message, path, error);
}
