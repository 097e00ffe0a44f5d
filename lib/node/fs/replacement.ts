// A file that appears whole or not at all: it grows under a temporary name, and is then renamed.
import { randomBytes } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { open, rm, stat, type FileHandle } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { closeSoon } from './input.js';
import { followLinks } from './links.js';
import type { Output } from './output.js';
import { cannotCreate, cannotReplace } from './path-errors.js';
import { removeOnExit } from './remove-on-exit.js';
import { renameWithRetries, syncDirectory, syncFile, writeAll } from './system-calls.js';

/** Start flushing this often, so that the final sync has little left to wait for. */
const FLUSH_BYTES = 64 * 1024 * 1024;
/** The mode bits of a folder like /tmp: sticky, and writable by anyone. */
export const PUBLIC_FOLDER = 0o1002;

/** What decides who may read the new file. See `pathTarget`. */
interface Access {
  readonly existing: BigIntStats | undefined;
  readonly content: 'plaintext' | 'package';
  readonly mode: number | undefined;
}

/** Output goes where a symbolic link points, even if nothing is there yet. The link stays. */
export async function openReplacement(path: string, access: Access): Promise<Output> {
  const { path: target } = await followLinks(path);
  const folder = dirname(target);
  const temporary = join(folder, `.sealpack-${randomBytes(8).toString('hex')}.tmp`);
  const forget = removeOnExit(temporary);
  const handle = await open(temporary, 'wx', modeFor(access)).catch((error: unknown) => {
    forget();
    throw cannotCreate(error, path, temporary);
  });

  let unflushed = 0;
  let flushing = Promise.resolve();
  return {
    async write(bytes) {
      await writeAll(handle, bytes);
      unflushed += bytes.length;
      if (unflushed < FLUSH_BYTES) return;
      unflushed = 0;
      // The system reports a write error to one sync only, so each result is awaited in the end.
      await flushing;
      flushing = syncFile(handle, 'datasync');
      flushing.catch(() => undefined);
    },

    async commit() {
      await flushing;
      await restoreMode(handle, access);
      await restoreOwner(handle, access, folder);
      await syncFile(handle);
      await handle.close();
      await renameWithRetries(temporary, target).catch((error: unknown) => {
        throw cannotReplace(error, path);
      });
      forget();
      await syncDirectory(folder);
    },

    async discard() {
      await closeSoon(handle, true);
      await rm(temporary, { force: true });
      forget();
    },
  };
}

function modeFor({ existing, content, mode }: Access): number | undefined {
  return mode ?? (content === 'plaintext' ? 0o600 : existing && Number(existing.mode & 0o777n));
}

/** Gives back what the umask took from a mode of our choosing. Some file systems have no modes. */
async function restoreMode(handle: FileHandle, access: Access): Promise<void> {
  const mode = access.mode === undefined ? modeFor(access) : undefined;
  if (mode !== undefined) await handle.chmod(mode).catch(() => undefined);
}

/** Only root may give a file away. Anyone may give it a group of their own. */
async function restoreOwner(handle: FileHandle, access: Access, folder: string): Promise<void> {
  const { existing, content } = access;
  if (!existing) return;
  // There, anyone could have made the old file in order to be handed the plaintext.
  if (content === 'plaintext' && (await isPublic(folder))) return;
  const [uid, gid] = [Number(existing.uid), Number(existing.gid)];
  await handle
    .chown(uid, gid)
    .catch(() => handle.chown(-1, gid))
    .catch(() => undefined);
}

function isPublic(folder: string): Promise<boolean> {
  return stat(folder).then(
    ({ mode }) => (mode & PUBLIC_FOLDER) === PUBLIC_FOLDER,
    () => true,
  );
}
