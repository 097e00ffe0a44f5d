// An output that takes the place of its own input.
import { stat } from 'node:fs/promises';
import { fault } from '../../errors.js';
import { isSameFile } from './identity.js';
import type { Input } from './input.js';
import { pathTarget, statIfPresent, type Target } from './output.js';
import { PathError } from './path-errors.js';
import { stageFile, type Guard } from './staged-file.js';

/** Checks and renames take turns. Otherwise two rekeys of one file both pass, and one is lost. */
let turn: Promise<unknown> = Promise.resolve();

/**
 * A target for the package at `path`, which `input` has open. It keeps the file's mode and owner.
 *
 * @throws `SAME_FILE` unless the file can be replaced whole.
 */
export async function inPlaceTarget(path: string, input: Input): Promise<Target> {
  const { stats: existing, file } = input;
  if (!file || !(await pathTarget(path, undefined, 'package')).isAtomic) {
    throw fault(
      'SAME_FILE',
      'Only a regular file can be replaced in place. Choose another output.',
    );
  }
  async function requireUnchanged(): Promise<void> {
    const now = await statIfPresent(path);
    if (isSameFile(existing, now) && now?.mtimeNs === existing.mtimeNs) return;
    throw fault('SAME_FILE', 'The file was changed meanwhile, and is left so. Try again.');
  }
  const guard: Guard = async (replace, temporary) => {
    const { uid, gid } = await stat(temporary, { bigint: true });
    if (uid !== existing.uid || gid !== existing.gid) throw wouldLoseOwner(path);
    // Windows renames nothing onto a file that is open.
    await input.close();
    const replacing = turn.then(requireUnchanged).then(replace);
    turn = replacing.catch(() => undefined);
    await replacing;
  };
  const access = { existing, content: 'package', mode: undefined } as const;
  return { isAtomic: true, open: () => stageFile(path, access, guard) };
}

function wouldLoseOwner(path: string): PathError {
  const message = `${path} would lose its owner or group. Run this as that owner, or as root.`;
  const cause = Object.assign(new Error('EPERM: fchown'), { code: 'EPERM', syscall: 'fchown' });
  return new PathError(message, path, cause);
}
