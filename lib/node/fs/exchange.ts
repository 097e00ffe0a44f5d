// Putting a folder in the place of one with content. Node cannot exchange two folders in one step,
// so the old one first moves aside, to a name that the next call can work out.
//
//   at the target   aside     meaning                            the next call
//   old             -         nothing has happened               -
//   -               old       killed between the two renames     `recover` puts the old one back
//   new             old       killed just after them             removes the old one
//
// Every step is one rename, and a folder is renamed to a temporary name before it is removed. So
// whatever is at the target or aside is whole, however several processes interleave.
import { createHash } from 'node:crypto';
import { existsSync, renameSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { codeOf } from './path-errors.js';
import { removeTreeNow } from './remove-tree.js';

/** Each further attempt means that another process got in between two of our renames. */
const MAX_ATTEMPTS = 100;

/** A hash, because the target's own name may be as long as a name can be. */
function asideOf(target: string): string {
  const hash = createHash('sha256').update(basename(target)).digest('hex');
  return join(dirname(target), `.sealpack-${hash.slice(0, 16)}.old`);
}

/** Puts the old folder back, if it has moved aside and nothing has taken its place. */
export function recover(target: string): void {
  const aside = asideOf(target);
  if (existsSync(target) || !existsSync(aside)) return;
  try {
    renameSync(aside, target);
  } catch (error) {
    if (!existsSync(target) && existsSync(aside)) throw error;
  }
}

/**
 * Leaves `fresh` at `target`, and what was there at `waste`, for the caller to remove. After an
 * error, the old folder is back.
 */
export function exchange(fresh: string, target: string, waste: string): void {
  const aside = asideOf(target);
  function dropAside(): void {
    if (!existsSync(aside) || !existsSync(target)) return;
    removeTreeNow(waste);
    moveIfPresent(aside, waste);
  }

  for (let attempt = 1; ; attempt++) {
    try {
      dropAside();
      moveIfPresent(target, aside);
      renameSync(fresh, target);
      break;
    } catch (error) {
      const isRival = isTaken(error);
      recover(target);
      if (!isRival || attempt === MAX_ATTEMPTS) throw error;
    }
  }
  try {
    dropAside();
  } catch {
    // The new folder is in place, and the next call removes the old one.
  }
}

function moveIfPresent(from: string, to: string): void {
  try {
    renameSync(from, to);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}

/** Whether a rename found a folder with content in its way. */
export function isTaken(error: unknown): boolean {
  const { code, dest } = error as NodeJS.ErrnoException & { dest?: string };
  // Windows has one code for this and for a folder that is in use.
  if (code === 'EPERM' && process.platform === 'win32')
    return dest !== undefined && existsSync(dest);
  return code === 'ENOTEMPTY' || code === 'EEXIST';
}
