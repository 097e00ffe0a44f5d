// A new file that only its owner can read, from its first byte.
import { execFileSync } from 'node:child_process';
import { constants, openSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { warn } from '../terminal/report.js';

/** libuv's `UV_FS_O_EXLOCK` on Windows: nobody else can open the file until it is closed. */
const NOT_SHARED = 0x10000000;
/** The file's owner and the system, by number, because their names change with the language. */
const ALLOWED = ['S-1-3-4', 'S-1-5-18'];

/** Opens it for writing. Fails with `EEXIST` if something has that name. */
export function createPrivateFile(path: string): number {
  if (process.platform !== 'win32') return openSync(path, 'wx', 0o600);
  // Windows has no modes. A file starts with its folder's access list, which Node cannot change.
  const fd = openSync(path, constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL | NOT_SHARED);
  // By its full path: Windows would look in the current folder first.
  const icacls = join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', 'icacls.exe');
  const grants = ALLOWED.flatMap((sid) => ['/grant:r', `*${sid}:F`]);
  try {
    execFileSync(icacls, [resolve(path), '/inheritance:r', ...grants], { stdio: 'ignore' });
  } catch {
    warn(`icacls failed, so whoever can read the folder of ${path} can read this key.`);
  }
  return fd;
}
