// Whole or not at all: a file or a folder is made under a temporary name beside its place, and is
// renamed once it is on the disk. staged-file.ts and staged-folder.ts add what is special to each.
import { randomBytes } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { removeOnExit } from './remove-on-exit.js';
import { removeTree } from './remove-tree.js';
import { syncDirectory } from './system-calls.js';

/** The mode bits of a folder like /tmp: sticky, and writable by anyone. */
const PUBLIC_FOLDER = 0o1002;

/** Something under a temporary name. It goes with the process, unless one of these has ended. */
export interface Staging<T> {
  readonly temporary: string;
  /** What `create` returned. */
  readonly made: T;
  /** Has `rename` put it in its place, and makes that durable. After an error, call `discard`. */
  commit(rename: () => Promise<void>): Promise<void>;
  discard(): Promise<void>;
}

export function temporaryIn(folder: string): string {
  return join(folder, `.sealpack-${randomBytes(8).toString('hex')}.tmp`);
}

/** @param create - Makes the file or folder, synchronously. */
export async function stage<T>(
  folder: string,
  create: (temporary: string) => T,
): Promise<Staging<T>> {
  const temporary = temporaryIn(folder);
  const forget = removeOnExit(temporary);
  try {
    return {
      temporary,
      made: create(temporary),
      async commit(rename) {
        await rename();
        await syncDirectory(folder);
        await forget();
      },
      async discard() {
        await removeTree(temporary);
        await forget();
      },
    };
  } catch (error) {
    await forget();
    throw error;
  }
}

/** In such a folder, anyone could have made the target in order to be handed the plaintext. */
export function isPublic(folder: string): Promise<boolean> {
  return stat(folder).then(
    ({ mode }) => (mode & PUBLIC_FOLDER) === PUBLIC_FOLDER,
    () => true,
  );
}

/** Only root may give something away. Anyone may give it a group of their own. */
export async function inheritOwner(
  existing: BigIntStats,
  chown: (uid: number, gid: number) => Promise<void>,
): Promise<void> {
  const gid = Number(existing.gid);
  await chown(Number(existing.uid), gid)
    .catch(() => chown(-1, gid))
    .catch(() => undefined);
}
