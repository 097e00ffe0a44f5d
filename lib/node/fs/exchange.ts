// Putting a folder in the place of one with content. Node cannot exchange two folders in one step,
// so the old one first moves aside, to a name that the next call can work out.
//
//   at the target   aside     meaning                            the next call
//   old             -         nothing has happened               -
//   -               old       killed between the two renames     `recover` puts the old one back
//   new             old       killed before the old one went     removes the old one
//
// Every step is one rename, and a folder is renamed to a temporary name before it is removed. So
// whatever is at the target or aside is whole, however several processes interleave.
import { createHash } from 'node:crypto';
import { existsSync, renameSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { codeOf } from './path-errors.js';
import { removeTreeNow } from './remove-tree.js';
import { stage, temporaryIn } from './staging.js';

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

/** Leaves `fresh` at `target`, and what was there aside. After an error, the old folder is back. */
export function exchange(fresh: string, target: string): void {
  const aside = asideOf(target);
  const outdated: string[] = [];
  try {
    for (let attempt = 1; ; attempt++) {
      try {
        if (existsSync(aside) && existsSync(target)) {
          const temporary = temporaryIn(dirname(target));
          if (move(aside, temporary)) outdated.push(temporary);
        }
        move(target, aside);
        renameSync(fresh, target);
        return;
      } catch (error) {
        const isRival = isTaken(error);
        if (!isRival) recover(target);
        if (!isRival || attempt === MAX_ATTEMPTS) throw error;
      }
    }
  } finally {
    for (const path of outdated) removeTreeNow(path);
  }
}

/** Call it once the new folder is durable. It cannot fail: the new folder is in place. */
export async function removeOld(target: string): Promise<void> {
  const aside = asideOf(target);
  if (!existsSync(aside) || !existsSync(target)) return;
  await stage(dirname(target), (temporary) => move(aside, temporary)).then(
    (old) => old.discard(),
    () => undefined,
  );
}

/** @returns Whether there was anything to move. */
function move(from: string, to: string): boolean {
  try {
    renameSync(from, to);
    return true;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return false;
    throw error;
  }
}

/** Windows answers EPERM instead, after which the caller tries again in any case. */
export function isTaken(error: unknown): boolean {
  return codeOf(error) === 'ENOTEMPTY' || codeOf(error) === 'EEXIST';
}
