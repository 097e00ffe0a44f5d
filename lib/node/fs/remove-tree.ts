// Removing a file or a folder of ours, also one whose modes forbid that. No link is followed, and
// nothing is thrown: the caller has an outcome of its own to report.
import { chmodSync, lstatSync, readdirSync, rmSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';

const ALL = { recursive: true, force: true };

export async function removeTree(path: string): Promise<void> {
  await rm(path, ALL).catch(() => {
    removeTreeNow(path);
  });
}

export function removeTreeNow(path: string): void {
  for (const step of [unlock, () => rmSync(path, ALL)]) {
    try {
      step(path);
    } catch {
      // What is left has a temporary name, which the manual calls safe to delete.
    }
  }
}

function unlock(path: string): void {
  const stats = lstatSync(path);
  if (!stats.isDirectory()) return;
  if ((stats.mode & 0o700) !== 0o700) chmodSync(path, 0o700);
  for (const entry of readdirSync(path, { withFileTypes: true })) {
    if (entry.isDirectory()) unlock(join(path, entry.name));
  }
}
