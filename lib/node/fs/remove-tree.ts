// Removing a file or a folder of ours, also one whose modes forbid that. No link is followed, and
// nothing is thrown: the caller has an outcome of its own to report.
import { chmodSync, lstatSync, readdirSync, rmSync } from 'node:fs';
import { lstat, readdir, rmdir, unlink } from 'node:fs/promises';
import { sep } from 'node:path';

export async function removeTree(path: string): Promise<void> {
  try {
    await remove(path, await lstat(path));
  } catch {
    removeTreeNow(path);
  }
}

/** One at a time. Node's `rm` starts on all at once, which for a deep tree takes hundreds of MiB. */
async function remove(path: string, kind: { isDirectory(): boolean }): Promise<void> {
  if (!kind.isDirectory()) return unlink(path);
  for (const entry of await readdir(path, { withFileTypes: true })) {
    await remove(path + sep + entry.name, entry);
  }
  await rmdir(path);
}

export function removeTreeNow(path: string): void {
  for (const step of [unlock, () => rmSync(path, { recursive: true, force: true })]) {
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
    if (entry.isDirectory()) unlock(path + sep + entry.name);
  }
}
