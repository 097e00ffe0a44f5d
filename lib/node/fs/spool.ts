// A private file with no name, for bytes that must wait. The system frees it when it is closed,
// however the process ends.
import { constants } from 'node:fs';
import { open, unlink, type FileHandle } from 'node:fs/promises';
import { fault } from '../../errors.js';
import type { Bytes } from '../../util/bytes.js';
import { readInto } from './input.js';
import { naming, withPath } from './path-errors.js';
import { temporaryIn } from './staging.js';
import { writeAll } from './system-calls.js';

const { O_CREAT, O_DIRECTORY, O_EXCL, O_RDWR } = constants;
/** Flags that Node passes on and does not name: Linux's O_TMPFILE, and libuv's for Windows. */
const [NAMELESS, DELETE_ON_CLOSE] = [0o20000000 | O_DIRECTORY, 0x40];

export interface Spool {
  /** How much has been written. */
  readonly size: number;
  /** Appends. Once it resolves, `bytes` may be reused. */
  readonly write: (bytes: Bytes) => Promise<void>;
  /** Gives fewer than `length` bytes only at the end. */
  read(offset: number, length: number): Promise<Buffer<ArrayBuffer>>;
  close(): Promise<void>;
}

/** Errors of the system name `folder`, which is what a user can change. */
export async function openSpool(folder: string): Promise<Spool> {
  const handle = await openNameless(folder).catch((error: unknown) => {
    throw naming(error, folder);
  });
  let size = 0;
  return {
    get size() {
      return size;
    },
    async write(bytes) {
      await writeAll(handle, bytes).catch((error: unknown) => {
        throw withPath(error, folder);
      });
      size += bytes.length;
    },
    async read(offset, length) {
      const memory = Buffer.allocUnsafeSlow(Math.max(0, Math.min(length, size - offset)));
      const { length: filled } = await readInto(handle, memory, offset);
      if (filled === memory.length) return memory;
      throw fault('TRUNCATED', `A temporary file in ${folder} has lost bytes.`);
    },
    close: () => handle.close(),
  };
}

async function openNameless(folder: string): Promise<FileHandle> {
  if (process.platform === 'linux') {
    // Some file systems lack this. Any other error comes again below.
    const handle = await open(folder, NAMELESS | O_RDWR | O_EXCL, 0o600).catch(() => undefined);
    if (handle) return handle;
  }
  const path = temporaryIn(folder);
  const flags = O_CREAT | O_RDWR | O_EXCL;
  if (process.platform === 'win32') return open(path, flags | DELETE_ON_CLOSE);
  // For this moment it has a name, but is empty.
  const handle = await open(path, flags, 0o600);
  await unlink(path).catch(async (error: unknown) => {
    await handle.close();
    throw error;
  });
  return handle;
}
