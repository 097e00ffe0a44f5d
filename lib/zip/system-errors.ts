import { isRecord } from '../util/arguments.js';

/** The `code` of an error of the system, or of Node. */
export function codeOf(error: unknown): unknown {
  return isRecord(error) ? error.code : undefined;
}

/** A call on a descriptor does not say which file it failed on. Among thousands, that matters. */
export function withPath(error: unknown, path: string): unknown {
  if (!(error instanceof Error) || !('syscall' in error) || 'path' in error) return error;
  return Object.assign(error, { path, message: `${error.message} '${path}'` });
}
