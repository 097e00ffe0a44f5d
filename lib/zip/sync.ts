// Making many files durable. Without this, a power cut could leave a renamed folder of empty files.
import { close, fsync, open } from 'node:fs';
import { promisify } from 'node:util';
import { inOrder } from './in-order.js';

// Descriptors, because a FileHandle for each of many small files costs more than its sync.
const [openFd, syncFd, closeFd] = [promisify(open), promisify(fsync), promisify(close)];

/** Enough to keep the thread pool busy. A file system joins syncs that wait together. */
const AT_ONCE = 8;

/** Call it once all are written: syncing each in its turn takes about twice as long. */
export async function syncFiles(paths: readonly string[], signal?: AbortSignal): Promise<void> {
  await forEach(paths, signal, (path) =>
    // Windows syncs only what is open for writing.
    syncPath(path, process.platform === 'win32' ? 'r+' : 'r').catch(unlessForbidden),
  );
}

/** Where the system can: Windows cannot open a folder. */
export async function syncFolders(paths: readonly string[], signal?: AbortSignal): Promise<void> {
  await forEach(paths, signal, (path) => syncPath(path, 'r').catch(() => undefined));
}

async function syncPath(path: string, flags: string): Promise<void> {
  const fd = await openFd(path, flags);
  await syncFd(fd).finally(() => closeFd(fd));
}

/** Under its permission model, Node forbids every sync. */
function unlessForbidden(error: NodeJS.ErrnoException): void {
  if (error.code !== 'ERR_ACCESS_DENIED') throw error;
}

async function forEach(
  paths: readonly string[],
  signal: AbortSignal | undefined,
  work: (path: string) => Promise<void>,
): Promise<void> {
  const results = inOrder(paths, AT_ONCE, async (path) => {
    signal?.throwIfAborted();
    await work(path);
  });
  while (!(await results.next()).done);
}
