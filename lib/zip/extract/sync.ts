// Putting a tree of new files on its disk. Without this, a power cut just after the rename could
// leave a folder of empty files.
import { closeSync, openSync } from 'node:fs';
import { sep } from 'node:path';
import { syncFile } from '../../node/fs/system-calls.js';
import { inOrder } from '../../util/in-order.js';
import { withPath } from '../../node/fs/path-errors.js';

/**
 * A disk joins the syncs that wait together, so this keeps every thread of the pool busy. More would
 * only hold descriptors, and stand in the way of the process's other work.
 */
function atOnce(): number {
  // Deno has no such pool, and would need a permission to read the variable.
  const threads = ('Deno' in globalThis ? 0 : Number(process.env.UV_THREADPOOL_SIZE)) || 4;
  return Math.min(128, Math.max(16, 2 * threads));
}

/** Call it once all are written. Syncs between the writes hold those up, and gain nothing. */
export async function syncTree(
  root: string,
  files: readonly string[],
  folders: Iterable<string>,
  signal: AbortSignal | undefined,
): Promise<void> {
  // Windows syncs only what is open for writing, which a folder cannot be.
  const [paths, flags] =
    process.platform === 'win32' ? [files, 'r+'] : [[...files, ...folders, ''], 'r'];
  const synced = inOrder(paths, atOnce(), async (name) => {
    const path = root + sep + name;
    // Only the sync waits for the disk. A FileHandle would make three trips to the thread pool.
    const fd = openSync(path, flags);
    try {
      await syncFile(fd);
    } catch (error) {
      throw withPath(error, path);
    } finally {
      closeSync(fd);
    }
  });
  try {
    while (!(await synced.next()).done) signal?.throwIfAborted();
  } finally {
    await synced.return(undefined);
  }
}
