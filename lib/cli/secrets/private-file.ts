// A new file that only its owner can read, from its first byte.
import { execFileSync } from 'node:child_process';
import { constants, openSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { warn } from '../terminal/report.js';

/** libuv's `UV_FS_O_EXLOCK` on Windows: nobody else can open the file until it is closed. */
const NOT_SHARED = 0x10000000;
/** Accounts go by number, because their names change with the language. */
const [FILE_OWNER, SYSTEM] = ['S-1-3-4', 'S-1-5-18'];

/** Opens it for writing. Fails with `EEXIST` if something has that name. */
export function createPrivateFile(path: string): number {
  if (process.platform !== 'win32') return openSync(path, 'wx', 0o600);
  // Windows has no modes. A file starts with its folder's access list, which Node cannot change.
  const fd = openSync(path, constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL | NOT_SHARED);
  try {
    // The user comes first: what is made at an elevated prompt is owned by the administrators.
    const [user = FILE_OWNER] =
      /S-1-[\d-]+(?="\s*$)/.exec(run('whoami', '/user', '/fo', 'csv')) ?? [];
    const grants = [user, SYSTEM].flatMap((account) => ['/grant:r', `*${account}:F`]);
    run('icacls', resolve(path), '/inheritance:r', ...grants);
  } catch (error) {
    const why = (error as Error).message;
    warn(`Could not set who may open ${path}, so whoever can read its folder can read it: ${why}`);
  }
  return fd;
}

/** By its full path: Windows would look in the current folder first. */
function run(program: string, ...args: string[]): string {
  const path = join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', `${program}.exe`);
  return execFileSync(path, args, { encoding: 'latin1', stdio: ['ignore', 'pipe', 'ignore'] });
}
