// Which names the patterns of `exclude` leave out. The pattern language is that of `ignore`.
import { existsSync } from 'node:fs';
import { join, resolve, sep } from 'node:path';
import { toArray } from '../../util/arguments.js';
import { quoted } from '../names.js';

/** Takes a name in the ZIP. A folder's ends in a slash. */
export type IsExcluded = (name: string) => boolean;

/** Git lets these be, and they match nothing. */
const DOT_AS_FOLDER = /(^!?|\/)\.\.?(\/|$)/;
/** A drive, or a backslash that escapes nothing that a name on Windows can have. */
const WINDOWS_PATH = /^!?[a-z]:|\\(?![#! [\]])/i;

/**
 * One pattern to a line.
 *
 * @throws TypeError for a path in place of a pattern, which would not hold back what it names.
 */
export function requirePatterns(exclude: unknown): string[] {
  const lines = toArray(exclude).flatMap((text) => {
    if (typeof text === 'string') return text.replace(/^\uFEFF/, '').split(/\r?\n/);
    throw new TypeError('"exclude" must be a string or an array of strings.');
  });
  const patterns = lines.filter((line) => !line.startsWith('#'));
  for (const pattern of patterns) {
    if (DOT_AS_FOLDER.test(pattern) || (process.platform === 'win32' && WINDOWS_PATH.test(pattern)))
      throw new TypeError(
        `The pattern ${quoted(pattern)} would not match that path. As in .gitignore, start from ` +
          'the folder, with forward slashes and no "./": config/.env, or /.env for the top alone.',
      );
  }
  return patterns;
}

/**
 * The patterns that start with the folder's own path, as a shell completes them, and so match
 * nothing. They are no error, since a project's .gitignore may have them by right.
 */
export function strayPatterns(patterns: readonly string[], root: string): string[] {
  const starts = [resolve(root), join(root, '.')]
    .filter((path) => !existsSync(join(root, path)))
    .map((path) => `${path.replaceAll(sep, '/')}/`);
  // "dist/" and "dist/*" name nothing in particular in the folder dist.
  return patterns.filter((pattern) =>
    starts.some((start) => pattern.startsWith(start) && /[^*/]/.test(pattern.slice(start.length))),
  );
}

export async function exclusion(patterns: readonly string[]): Promise<IsExcluded> {
  if (patterns.length === 0) return () => false;
  const { default: ignore } = await import('ignore');
  // As git has it on these systems, where .ENV is the file .env.
  const ignoreCase = process.platform === 'win32' || process.platform === 'darwin';
  // No name is a path of the system, so none is to be refused as one that leads outside.
  const rules = ignore({ ignoreCase, allowRelativePaths: true });
  // A keyboard gives é as one character, and macOS may keep it as two.
  rules.add(patterns.map((pattern) => pattern.normalize()));
  return (name) => rules.ignores(name.normalize());
}
