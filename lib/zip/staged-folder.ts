// A folder that is filled under another name, and appears whole or not at all.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, renameSync, rmdirSync, type Stats } from 'node:fs';
import { chmod, chown, lstat, opendir, realpath, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { isRecord } from '../util/arguments.js';
import { removeOnExit } from '../node/fs/remove-on-exit.js';
import { syncFolders } from './sync.js';

/** An error for the user's choice of folder, in the shape of the system's own. */
export class TargetError extends Error {
  constructor(
    readonly code: string,
    readonly target: string,
    problem: string,
  ) {
    super(`${JSON.stringify(target)} ${problem}`);
  }
}

/** The `code` of an error of the system. */
export function codeOf(error: unknown): unknown {
  return isRecord(error) ? error.code : undefined;
}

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
  const { target, existing } = await checkTarget(path);
  const staging = join(dirname(target), `.sealpack-${randomBytes(8).toString('hex')}.tmp`);
  const forget = removeOnExit(staging);
  try {
    mkdirSync(staging, 0o700);
    if (existing) await chown(staging, existing.uid, existing.gid).catch(() => undefined);
    await fill(staging);
    // Some file systems have no modes at all.
    const finalMode = mode ?? existing?.mode;
    if (finalMode !== undefined) await chmod(staging, finalMode & 0o7777).catch(() => undefined);
    moveIntoPlace(staging, target, path);
  } catch (error) {
    await rm(staging, { recursive: true, force: true }).catch(() => undefined);
    throw naming(error, staging, path);
  } finally {
    forget();
  }
  await syncFolders([dirname(target)]);
}

async function checkTarget(path: string): Promise<{ target: string; existing?: Stats }> {
  const isThere = await lstat(path).then(
    () => true,
    (error: unknown) => {
      if (codeOf(error) === 'ENOENT') return false;
      throw error;
    },
  );
  // Only the system may resolve "..". A link to a folder is followed, and stays.
  if (!isThere) return { target: join(await realpath(dirname(path)), basename(path)) };
  const target = await realpath(path);
  const existing = await stat(target);
  if (!existing.isDirectory())
    throw new TargetError('ENOTDIR', path, 'is there, and is not a folder.');
  if (!(await isEmpty(target))) throw notEmpty(path);

  // A rename cannot replace the first, and would leave a shell in a deleted copy of the second.
  const isMountPoint = (await stat(dirname(target))).dev !== existing.dev;
  if (isMountPoint || target === (await realpath('.').catch(() => undefined))) {
    const what = isMountPoint ? 'a mount point' : 'the current folder';
    throw new TargetError(
      'EBUSY',
      path,
      `is ${what}, which cannot be replaced. Name a new folder in it.`,
    );
  }
  return { target, existing };
}

async function isEmpty(folder: string): Promise<boolean> {
  const listing = await opendir(folder);
  return (await listing.read().finally(() => listing.close())) === null;
}

/** The system itself refuses a folder that has gained content since it was checked. */
function moveIntoPlace(staging: string, target: string, path: string): void {
  try {
    // Only Windows does not rename onto an empty folder.
    if (process.platform === 'win32' && existsSync(target)) rmdirSync(target);
    renameSync(staging, target);
  } catch (error) {
    throw codeOf(error) === 'ENOTEMPTY' || codeOf(error) === 'EEXIST' ? notEmpty(path) : error;
  }
}

function notEmpty(path: string): Error {
  return new TargetError('ENOTEMPTY', path, 'is not empty. Name a new folder, or an empty one.');
}

/** Users know the target's name, not the temporary folder's. */
function naming(error: unknown, staging: string, path: string): unknown {
  if (error instanceof Error && 'path' in error && String(error.path).startsWith(staging)) {
    error.path = path + String(error.path).slice(staging.length);
    error.message = error.message.replace(staging, () => path);
  }
  return error;
}
