// An output that takes the place of its own input.
import { fault } from '../../errors.js';
import { isSameFile } from './identity.js';
import type { Input } from './input.js';
import { pathTarget, statIfPresent, type Target } from './output.js';
import { stageFile } from './staged-file.js';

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
  return {
    isAtomic: true,
    async open() {
      const access = { existing, content: 'package', mode: undefined, needsOwner: true } as const;
      const output = await stageFile(path, access);
      async function commit() {
        // Windows renames nothing onto a file that is open.
        await input.close();
        const now = await statIfPresent(path);
        if (!isSameFile(existing, now) || now?.mtimeNs !== existing.mtimeNs) {
          throw fault('SAME_FILE', 'The file was changed meanwhile, and is left so. Try again.');
        }
        await output.commit();
      }
      return { ...output, commit };
    },
  };
}
