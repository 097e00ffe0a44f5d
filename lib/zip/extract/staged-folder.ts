// A folder that is filled under another name, and appears whole or not at all.
import { randomBytes } from 'node:crypto';
import { mkdirSync, renameSync, type BigIntStats } from 'node:fs';
import { chmod, chown, opendir, realpath, rm, rmdir, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { followLinks } from '../../node/fs/links.js';
import { statIfPresent } from '../../node/fs/output.js';
import { naming, PathError } from '../../node/fs/path-errors.js';
import { removeOnExit } from '../../node/fs/remove-on-exit.js';
import { PUBLIC_FOLDER } from '../../node/fs/replacement.js';
import { renameWithRetries, syncDirectory } from '../../node/fs/system-calls.js';
import { isRecord } from '../../util/arguments.js';
import { codeOf } from '../system-errors.js';

/**
 * Has `fill` fill and sync a private folder beside `path`, and then renames that. `fill` must create
 * things synchronously: one that came into being during the clean-up at exit would stay behind.
 *
 * @throws `ENOTEMPTY`, `ENOTDIR` or `EBUSY` before `fill` is called, or another error of the system.
 */
export async function fillFolder(
  path: string,
  mode: number | undefined,
  fill: (staging: string) => Promise<void>,
): Promise<void> {
  const { target, existing } = await checkDestination(path);
  const staging = join(dirname(target), `.sealpack-${randomBytes(8).toString('hex')}.tmp`);
  const forget = removeOnExit(staging);
  try {
    makeStaging(staging, path);
    await fill(staging);
    if (existing) await inheritAccess(staging, existing);
    // Some file systems have no modes at all.
    if (mode !== undefined) await chmod(staging, mode).catch(() => undefined);
    await moveIntoPlace(staging, target, path);
  } catch (error) {
    // Its final mode may forbid emptying it.
    await chmod(staging, 0o700).catch(() => undefined);
    await rm(staging, { recursive: true, force: true }).catch(() => undefined);
    // Users know the target's name, not the temporary folder's.
    const place = isRecord(error) ? String(error.path) : '';
    throw place.startsWith(staging) ? naming(error, path + place.slice(staging.length)) : error;
  } finally {
    forget();
  }
  await syncDirectory(dirname(target));
}

/** Finds where the folder would go, and refuses a place that it cannot take. Changes nothing. */
export async function checkDestination(path: string) {
  const existing = await statIfPresent(path);
  // The folder goes where a symbolic link points, and the link stays.
  const { path: target } = await followLinks(path);
  if (existing) await checkReplaceable(path, target, existing);
  return { target, existing };
}

async function checkReplaceable(path: string, target: string, existing: BigIntStats) {
  if (!existing.isDirectory())
    throw unfit('ENOTDIR', path, 'is there already, and is not a folder.');
  const listing = await opendir(path);
  if (await listing.read().finally(() => listing.close())) throw notEmpty(path);

  const busy = (what: string) =>
    unfit('EBUSY', path, `is ${what}, so it cannot be replaced. Name a new folder inside it.`);
  if ((await stat(dirname(target), { bigint: true })).dev !== existing.dev)
    throw busy('a mount point');
  // A rename would succeed, and leave the user's shell in a folder that is gone.
  if (target === (await realpath('.').catch(() => undefined))) throw busy('the current folder');
}

function makeStaging(staging: string, path: string): void {
  try {
    mkdirSync(staging, 0o700);
  } catch (error) {
    const code = codeOf(error);
    if (code !== 'EACCES' && code !== 'EPERM' && code !== 'EROFS') throw error;
    // The target itself may well be writable.
    throw unfit(
      code,
      path,
      `is made anew in ${dirname(staging)}, which is not writable. Name a new folder inside a writable one.`,
      error,
    );
  }
}

/** Gives the new folder the owner and the mode of the empty one, as far as that is allowed. */
async function inheritAccess(staging: string, existing: BigIntStats): Promise<void> {
  const [uid, gid] = [Number(existing.uid), Number(existing.gid)];
  const isPublic = ((await stat(dirname(staging))).mode & PUBLIC_FOLDER) === PUBLIC_FOLDER;
  // There, anyone could have made the empty folder in order to be handed the plaintext.
  if (isPublic && uid !== process.geteuid?.()) return;
  // Only root may give a folder away. Anyone may give it a group of their own.
  await chown(staging, uid, gid)
    .catch(() => chown(staging, -1, gid))
    .catch(() => undefined);
  await chmod(staging, Number(existing.mode & 0o7777n)).catch(() => undefined);
}

/** The system itself refuses a folder that has gained content since it was checked. */
async function moveIntoPlace(staging: string, target: string, path: string): Promise<void> {
  try {
    if (process.platform === 'win32') {
      // Windows does not rename onto an empty folder.
      if (await statIfPresent(target)) await rmdir(target);
      await renameWithRetries(staging, target);
    } else {
      // Synchronously, so that the clean-up at exit cannot have removed a part of it.
      renameSync(staging, target);
    }
  } catch (error) {
    throw codeOf(error) === 'ENOTEMPTY' || codeOf(error) === 'EEXIST' ? notEmpty(path) : error;
  }
}

function notEmpty(path: string): Error {
  return unfit('ENOTEMPTY', path, 'is not empty. Name a new folder, or an empty one.');
}

/** The system's answer, or what it would be after all the work, with a remedy. */
function unfit(code: string, path: string, problem: string, answer?: unknown): Error {
  const cause = answer instanceof Error ? answer : Object.assign(new Error(code), { code });
  return new PathError(`${path} ${problem}`, path, cause);
}
