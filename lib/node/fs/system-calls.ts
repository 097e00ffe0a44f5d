// Calls that one system or another does only in part, or not at the first attempt.
import { fdatasync, fsync, write } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { Eventually } from '../../util/async.js';
import type { Bytes } from '../../util/bytes.js';
import { codeOf } from './path-errors.js';

/** Some file systems cannot sync, and Node's permission model forbids it. No data has been lost. */
const CANNOT_SYNC = ['EINVAL', 'ENOTSUP', 'ENOSYS', 'ERR_ACCESS_DENIED'];

/** What Windows answers while a virus scanner or an indexer has a new file open. */
const IN_USE = ['EPERM', 'EACCES', 'EBUSY'];
const RENAME_DELAYS_MS = [10, 20, 40, 80, 160, 320, 640];

const hasCode = (error: unknown, codes: string[]) => codes.includes(String(codeOf(error)));

/** A write that fills a disk takes what fits, and only the next one fails. */
export async function writeAll(file: FileHandle | number, bytes: Bytes): Promise<void> {
  for (let offset = 0; offset < bytes.length;) {
    const writing =
      typeof file === 'number' ? promisify(write)(file, bytes, offset) : file.write(bytes, offset);
    offset += (await writing).bytesWritten;
  }
}

/** Puts a file on its disk, wherever that can be asked for. */
export async function syncFile(fd: number, method: 'sync' | 'datasync' = 'sync'): Promise<void> {
  try {
    await new Promise<void>((resolve, reject) => {
      (method === 'sync' ? fsync : fdatasync)(fd, (error) => {
        if (error) reject(error);
        else resolve();
      });
    });
  } catch (error) {
    if (!hasCode(error, CANNOT_SYNC)) throw error;
  }
}

/** Makes a rename durable where the system can: Windows cannot open a directory. */
export async function syncDirectory(path: string): Promise<void> {
  const handle = await open(path, 'r').catch(() => undefined);
  await handle?.sync().catch(() => undefined);
  await handle?.close();
}

/** Runs a rename. On Windows, keeps trying for about a second while the file or folder is in use. */
export async function whileInUse(rename: () => Eventually<void>): Promise<void> {
  for (const delay of process.platform === 'win32' ? RENAME_DELAYS_MS : []) {
    try {
      await rename();
      return;
    } catch (error) {
      if (!hasCode(error, IN_USE)) throw error;
      await sleep(delay);
    }
  }
  await rename();
}
