// A file that is written under another name, and appears whole or not at all.
import { close, fchmod, fchown, openSync, type BigIntStats } from 'node:fs';
import { rename } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import type { Bytes } from '../../util/bytes.js';
import { followLinks } from './links.js';
import { cannotCreate, cannotReplace } from './path-errors.js';
import { inheritOwner, isPublic, stage } from './staging.js';
import { syncFile, whileInUse, writeAll } from './system-calls.js';

/** Start flushing this often, so that the final sync has little left to wait for. */
const FLUSH_BYTES = 64 * 1024 * 1024;

/** What decides who may read the new file. See `pathTarget`. */
interface Access {
  readonly existing: BigIntStats | undefined;
  readonly content: 'plaintext' | 'package';
  readonly mode: number | undefined;
}

/** Has the last word once the file at `temporary` is complete: it calls `replace`, or throws. */
export type Guard = (replace: () => Promise<void>, temporary: string) => Promise<void>;

/** Gives an `Output`. It goes where a symbolic link points, even if nothing is there yet. */
export async function stageFile(path: string, access: Access, guard: Guard = (go) => go()) {
  const { path: target } = await followLinks(path);
  const folder = dirname(target);
  const staging = await stage(folder, (name) => openSync(name, 'wx', modeFor(access))).catch(
    (error: unknown) => {
      throw cannotCreate(error, path, folder);
    },
  );
  const fd = staging.made;

  let unflushed = 0;
  let writing = Promise.resolve();
  let flushing = Promise.resolve();
  let closing: Promise<void> | undefined;

  async function append(bytes: Bytes): Promise<void> {
    if (closing) throw new TypeError('The output is closed.');
    await writeAll(fd, bytes);
    unflushed += bytes.length;
    if (unflushed < FLUSH_BYTES) return;
    unflushed = 0;
    // The system reports a write error to one sync only, so each result is awaited in the end.
    await flushing;
    flushing = syncFile(fd, 'datasync');
    flushing.catch(() => undefined);
  }

  /** Waits for the calls under way: the descriptor's number may at once be another file's. */
  async function closeWhenIdle(): Promise<void> {
    await writing.catch(() => undefined);
    await flushing.catch(() => undefined);
    await promisify(close)(fd);
  }

  return {
    write: (bytes: Bytes) => (writing = writing.then(() => append(bytes))),

    async commit() {
      await writing;
      await flushing;
      await restoreAccess(fd, access, folder);
      await syncFile(fd);
      await (closing = closeWhenIdle());
      const replace = () =>
        whileInUse(() => rename(staging.temporary, target)).catch((error: unknown) => {
          throw cannotReplace(error, path);
        });
      await staging.commit(() => guard(replace, staging.temporary));
    },

    async discard() {
      await (closing ??= closeWhenIdle()).catch(() => undefined);
      await staging.discard();
    },
  };
}

function modeFor({ existing, content, mode }: Access): number | undefined {
  return mode ?? (content === 'plaintext' ? 0o600 : existing && Number(existing.mode & 0o777n));
}

async function restoreAccess(fd: number, access: Access, folder: string): Promise<void> {
  const { existing, content } = access;
  // Gives back what the umask took from a mode of our choosing. Some file systems have no modes.
  const mode = access.mode === undefined ? modeFor(access) : undefined;
  if (mode !== undefined) await promisify(fchmod)(fd, mode).catch(() => undefined);
  if (!existing || (content === 'plaintext' && (await isPublic(folder)))) return;
  await inheritOwner(existing, (uid, gid) => promisify(fchown)(fd, uid, gid));
}
