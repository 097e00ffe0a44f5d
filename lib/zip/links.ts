// Which symbolic links an archive may keep. Sealing and extracting share this one rule.
//
// A target may go up only out of a real folder, and never out of the top one. Going down cannot
// leave the folder either, since each link on the way has met the same rule. So no chain of links
// needs to be followed, and it does not matter which names a file system takes for one.
import { isUtf8 } from 'node:buffer';
import { badEntry, quoted } from './names.js';

/** Linux's limit. */
export const MAX_TARGET_BYTES = 4095;

/**
 * @param path - The link's place in the archive. Its parents must be real folders.
 * @param bytes - What it points to, with forward slashes.
 * @param isFolder - Whether the archive has a real folder, not a link to one, at exactly that path.
 * @returns The target as text.
 * @throws `BAD_ARCHIVE` unless the link stays inside the folder on every system.
 */
export function safeTarget(
  path: string,
  bytes: Buffer,
  isFolder: (path: string) => boolean,
): string {
  const target = bytes.toString();
  const refusal = (problem: string) =>
    badEntry(path, `is a symbolic link to ${quoted(target)}, which ${problem}`);
  if (!isUtf8(bytes) || bytes.length > MAX_TARGET_BYTES || /^$|[\0\\]/.test(target)) {
    throw refusal('is not a path on every system.');
  }
  if (/^(\/|[a-z]:)/i.test(target)) throw refusal('is an absolute path. Make it relative.');

  const place = path.split('/').slice(0, -1);
  let isKnownFolder = true;
  for (const part of target.split('/')) {
    if (part === '' || part === '.') continue;
    if (part !== '..') {
      place.push(part);
      isKnownFolder = false;
      continue;
    }
    if (place.length === 0) throw refusal('leads outside the folder.');
    // After a link, Unix goes up from where that leads, and Windows from where it stands.
    if (!isKnownFolder && !isFolder(place.join('/'))) {
      throw refusal(
        `has ".." after ${quoted(place.join('/'))}, and so may lead outside the folder.`,
      );
    }
    isKnownFolder = true;
    place.pop();
  }
  return target;
}
