// Which names an archive may hold, and how a message shows them.
import { fault, type SealpackError } from '../errors.js';

/** Beyond any tree that people bring, and low enough that the work on one name stays small. */
const MAX_NAME_LENGTH = 4096;
const MAX_DEPTH = 256;
const MAX_SHOWN_LENGTH = 200;

/** On Windows these name a device or a hidden stream, or lose their end and become another name. */
const RESERVED_ON_WINDOWS =
  // eslint-disable-next-line no-control-regex
  /[<>:"|?*\x00-\x1f]|[. ](\/|$)|(^|\/)(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[1-9¹²³]) *([./]|$)/i;
/** Windows reports a longer part than 255 as if its folder were missing. */
const TOO_LONG_ON_WINDOWS = /(^|\/)[^/]{256}/;

/** A stranger's name as a message shows it: in quotes, with escapes, and not too long. */
export function quoted(name: string): string {
  const isLong = name.length > MAX_SHOWN_LENGTH;
  return JSON.stringify(isLong ? `${name.slice(0, MAX_SHOWN_LENGTH)}…` : name);
}

/** @param problem - The rest of a sentence that starts with the entry's name. */
export function badEntry(name: string, problem: string, cause?: unknown): SealpackError {
  const message = `The entry ${quoted(name)} ${problem}`;
  return fault('BAD_ARCHIVE', message, cause === undefined ? undefined : { cause });
}

/**
 * The one spelling of a name: its parts, joined by slashes. It is empty for the root.
 *
 * @throws `BAD_ARCHIVE` unless it stays inside its folder on every system.
 */
export function safePath(name: string): string {
  if (name.length > MAX_NAME_LENGTH) {
    throw badEntry(name, `has a name of more than ${MAX_NAME_LENGTH} characters.`);
  }
  if (name.includes('\0')) throw badEntry(name, 'has a NUL character in its name.');
  // Windows PowerShell writes backslashes.
  const parts = name.split(/[/\\]/).filter((part) => part !== '' && part !== '.');
  const path = parts.join('/');
  if (parts.includes('..')) throw badEntry(name, 'has ".." in its path, which leads outside.');
  if (/^[a-z]:/i.test(path) || (path !== '' && /^[/\\]/.test(name))) {
    throw badEntry(name, 'has an absolute path or a drive letter, which leads outside.');
  }
  if (parts.length > MAX_DEPTH) throw badEntry(name, `is more than ${MAX_DEPTH} folders deep.`);
  return path;
}

/** Other systems refuse by themselves what they cannot hold. Windows would do something else. */
export function checkNameOnThisSystem(path: string): void {
  if (process.platform !== 'win32') return;
  if (RESERVED_ON_WINDOWS.test(path) || TOO_LONG_ON_WINDOWS.test(path)) {
    throw badEntry(path, 'has a name that Windows cannot hold.');
  }
}

/** The folder that holds `path`; empty for the root. */
export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')));
}
