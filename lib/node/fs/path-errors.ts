// The system's errors name our temporary file, or a link's far end. These name what a user knows.
import { dirname } from 'node:path';
import { getSystemErrorMap } from 'node:util';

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
export function cannotCreate(cause: unknown, path: string, temporary: string): Error {
  const error = cause as NodeJS.ErrnoException;
  if (!['EACCES', 'EPERM', 'EROFS'].includes(error.code ?? '')) return naming(error, path);
  const message =
    `The folder ${dirname(temporary)} is not writable, and ${path} must be made there as a new ` +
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
