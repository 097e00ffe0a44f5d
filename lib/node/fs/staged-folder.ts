// A folder that is filled under another name, and appears whole or not at all.
import { mkdirSync, renameSync, rmdirSync, type BigIntStats } from 'node:fs';
import { chmod, chown, opendir, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { fault } from '../../errors.js';
import { isRecord } from '../../util/arguments.js';
import { exchange, isTaken, recover } from './exchange.js';
import { isSameFile, realPath } from './identity.js';
import { followLinks } from './links.js';
import { statIfPresent } from './output.js';
import { codeOf, isNotWritable, naming, PathError } from './path-errors.js';
import { inheritOwner, isPublic, stage } from './staging.js';
import { whileInUse } from './system-calls.js';

/** A place that a new folder can take. */
export interface Destination {
  /** As the user named it. */
  readonly path: string;
  /** With no symbolic link in it: the folder goes where a link points, and the link stays. */
  readonly target: string;
  readonly existing: BigIntStats | undefined;
  readonly replace: boolean;
}

/**
 * Finds where the folder would go, and refuses a place that it cannot take. It changes nothing, but
 * for putting back a folder that a killed process was replacing.
 *
 * @param replace - Whether a folder with content may give way.
 * @param inputs - Files that must not go with that content.
 * @throws `ENOTEMPTY`, `ENOTDIR`, `EBUSY`, `SAME_FILE`, or another error of the system.
 */
export async function folderDestination(
  path: string,
  replace: boolean,
  inputs: readonly string[],
): Promise<Destination> {
  // This refuses a loop of links, which `followLinks` would follow for ever.
  await statIfPresent(path);
  const { path: target } = await followLinks(path);
  recover(target);
  const existing = await statIfPresent(target);
  if (!existing) return { path, target, existing, replace };

  if (!existing.isDirectory())
    throw unfit('ENOTDIR', path, 'is there already, and is not a folder.');
  if (!replace && (await hasContent(path))) throw notEmpty(path);

  const busy = (what: string) =>
    unfit('EBUSY', path, `${what}, so it cannot be replaced. Name a new folder inside it.`);
  if (await isMountPoint(target, existing)) throw busy('is a mount point');
  // A rename would succeed, and leave the user's shell in a folder that is gone.
  if (await holds(existing, '.')) {
    throw busy(`${target === process.cwd() ? 'is' : 'holds'} the current folder`);
  }
  for (const input of inputs) {
    // Either the file itself may be in there, or a link to it.
    if ((await holds(existing, input)) || (await holds(existing, dirname(input)))) {
      const message = `${path} holds ${input}, which would be lost. Move that out of it first.`;
      throw fault('SAME_FILE', message);
    }
  }
  return { path, target, existing, replace };
}

/**
 * Has `fill` fill and sync a private folder, and then renames that. `fill` must create things
 * synchronously: one that came into being during the clean-up at exit would stay behind.
 */
export async function fillFolder(
  destination: Destination,
  { mode, signal }: { mode: number | undefined; signal: AbortSignal | undefined },
  fill: (root: string) => Promise<void>,
): Promise<void> {
  const { path, target, existing } = destination;
  const parent = dirname(target);
  const staging = await stage(parent, (name) => mkdirSync(name, 0o700)).catch((error: unknown) => {
    if (!isNotWritable(error)) throw naming(error, path);
    // The target itself may well be writable.
    const problem = `is made anew in ${parent}, which is not writable. Name a new folder inside a writable one.`;
    throw unfit(String(codeOf(error)), path, problem, error);
  });
  const root = staging.temporary;
  // A name for the folder that is replaced, so that the exit hook knows of it in time.
  const waste = await stage(parent, () => undefined);
  try {
    await fill(root);
    if (existing) await inheritAccess(root, existing);
    // Some file systems have no modes at all.
    if (mode !== undefined) await chmod(root, mode).catch(() => undefined);
    await staging.commit(() =>
      whileInUse(() => {
        signal?.throwIfAborted();
        moveIntoPlace(root, destination, waste.temporary);
      }),
    );
  } catch (error) {
    await staging.discard();
    // Users know the target's name, not the temporary folder's.
    const place = isRecord(error) ? String(error.path) : '';
    throw place.startsWith(root) ? naming(error, path + place.slice(root.length)) : error;
  } finally {
    await waste.discard();
  }
}

/** On Windows `dev` cannot be relied on, and a mounted folder is a link, which has been followed. */
async function isMountPoint(target: string, { dev }: BigIntStats): Promise<boolean> {
  if (process.platform === 'win32') return dirname(target) === target;
  return (await stat(dirname(target), { bigint: true })).dev !== dev;
}

async function hasContent(path: string): Promise<boolean> {
  const listing = await opendir(path);
  return (await listing.read().finally(() => listing.close())) !== null;
}

/** By identity, since names may differ in case, or lead through another mount of the folder. */
async function holds(folder: BigIntStats, path: string): Promise<boolean> {
  let place = await realPath(path).catch(() => undefined);
  while (place !== undefined) {
    const stats = await stat(place, { bigint: true }).catch(() => undefined);
    if (isSameFile(folder, stats)) return true;
    place = dirname(place) === place ? undefined : dirname(place);
  }
  return false;
}

/** Gives the new folder the owner and the mode of the old one, as far as that is allowed. */
async function inheritAccess(root: string, existing: BigIntStats): Promise<void> {
  if (Number(existing.uid) !== process.geteuid?.() && (await isPublic(dirname(root)))) return;
  await inheritOwner(existing, (uid, gid) => chown(root, uid, gid));
  await chmod(root, Number(existing.mode & 0o7777n)).catch(() => undefined);
}

/** Synchronous, so that the clean-up at exit cannot have removed a part of the folder. */
function moveIntoPlace(root: string, { path, target, replace }: Destination, waste: string): void {
  try {
    if (replace) exchange(root, target, waste);
    else {
      // Windows does not rename onto an empty folder.
      if (process.platform === 'win32') removeIfPresent(target);
      renameSync(root, target);
    }
  } catch (error) {
    // The system itself refuses a folder that has gained content since it was checked.
    throw isTaken(error) && !replace ? notEmpty(path) : error;
  }
}

function removeIfPresent(emptyFolder: string): void {
  try {
    rmdirSync(emptyFolder);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}

function notEmpty(path: string): Error {
  const remedy = 'Name a new folder, or set "replace" (--replace) to delete all that it holds.';
  return unfit('ENOTEMPTY', path, `is not empty. ${remedy}`);
}

/** The system's answer, or what it would be after all the work, with a remedy. */
function unfit(code: string, path: string, problem: string, answer?: unknown): Error {
  const cause = answer instanceof Error ? answer : Object.assign(new Error(code), { code });
  return new PathError(`${path} ${problem}`, path, cause);
}
