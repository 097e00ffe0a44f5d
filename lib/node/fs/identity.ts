// Which file a path or a descriptor stands for. Windows answers less plainly than Unix does.
import { realpath, type BigIntStats } from 'node:fs';
import { realpath as realpathOfSystem } from 'node:fs/promises';
import { promisify } from 'node:util';

/** What Windows takes for a device in place of a file's name. */
const DEVICE_NAME = /^(?:\.[/\\])?(con|conin\$|conout\$|prn|aux|nul|(?:com|lpt)[1-9¹²³]):?$/i;
/** `\\.\NAME` is a device, and `\\.\pipe\NAME` a pipe. Any longer path is a file's, on some volume. */
const DEVICE_PATH = /^[/\\]{2}[.?][/\\](?:pipe[/\\].+|[^/\\]+)$/i;

/**
 * The path of the Windows device that `path` names, or undefined if it names none. Node puts `\\?\`
 * before other paths, which would turn `NUL` into a real file of that name.
 */
export function windowsDevice(path: string): string | undefined {
  if (process.platform !== 'win32') return undefined;
  const [, name] = DEVICE_NAME.exec(path) ?? [];
  if (name !== undefined) return `\\\\.\\${name}`;
  return DEVICE_PATH.test(path) ? path : undefined;
}

/** Whether two results of `stat` or `fstat` are of one file. */
export function isSameFile(a: BigIntStats, b: BigIntStats | undefined): boolean {
  if (a.ino !== b?.ino) return false;
  if (process.platform !== 'win32') return a.dev === b.dev;
  // Some network drives number no file.
  if (a.ino === 0n && a.birthtimeNs !== b.birthtimeNs) return false;
  // In libuv 1.49 and 1.50, `fstat` gives 32 bits of a volume's number, and `stat` 64 or none.
  return a.dev === 0n || b.dev === 0n || BigInt.asUintN(32, a.dev ^ b.dev) === 0n;
}

/** The absolute path with no link in it. Where Windows cannot tell, as on a RAM disk, Node walks it. */
export function realPath(path: string): Promise<string> {
  const bySystem = realpathOfSystem(path);
  return process.platform === 'win32' ? bySystem.catch(() => promisify(realpath)(path)) : bySystem;
}
