import type { BigIntStats } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { ByteReader } from '../../util/byte-reader.js';
import type { Bytes } from '../../util/bytes.js';
import { windowsDevice } from './identity.js';

export const READ_SIZE = 512 * 1024;

/** Something to read from start to end. */
export interface Input {
  readonly stats: BigIntStats;
  /** Present for a regular file, which can also be read at any offset. */
  readonly file: RegularFile | undefined;
  readonly reader: ByteReader;
  close(): Promise<void>;
}

export interface RegularFile {
  readonly fd: number;
  /** At the time it was opened. */
  readonly size: number;
  /** Fills `memory` from `offset`, and returns the filled part: all of it, short of the end. */
  readInto(memory: Bytes, offset: number): Promise<Bytes>;
}

export function toPath(path: unknown, name: string): string {
  if (path instanceof URL) return fileURLToPath(path);
  if (typeof path === 'string' && path !== '') return path;
  throw new TypeError(`"${name}" must be a path or a file: URL.`);
}

export async function openInput(path: string): Promise<Input> {
  const handle = await open(windowsDevice(path) ?? path, 'r');
  try {
    const stats = await handle.stat({ bigint: true });
    if (stats.isDirectory()) throw isADirectory(path);
    const file = await asRegularFile(handle, stats);
    return {
      stats,
      file,
      reader: readerOf(handle, file),
      close: () => closeSoon(handle, file !== undefined),
    };
  } catch (error) {
    await handle.close();
    throw error;
  }
}

function readerOf(handle: FileHandle, file: RegularFile | undefined): ByteReader {
  let memory: Bytes | undefined;
  let offset = 0;
  return new ByteReader(async () => {
    // One byte more than a small file holds, to notice if it has grown.
    memory ??= new Uint8Array(Math.min(READ_SIZE, (file?.size ?? Infinity) + 1));
    const { bytesRead } = await handle.read(memory, 0, memory.length, file ? offset : null);
    offset += bytesRead;
    return bytesRead === 0 ? undefined : memory.subarray(0, bytesRead);
  });
}

/** Closing waits for a pending read or write, which on a pipe may never end. */
export async function closeSoon(handle: FileHandle, isRegular: boolean): Promise<void> {
  const closed = handle.close().catch(() => undefined);
  if (isRegular) await closed;
}

/** As the system would report it at the first read or at the rename, but before any work. */
export function isADirectory(path: string): Error {
  const error = new Error(`EISDIR: illegal operation on a directory, open '${path}'`);
  return Object.assign(error, { code: 'EISDIR', syscall: 'open', path });
}

async function asRegularFile(
  handle: FileHandle,
  stats: BigIntStats,
): Promise<RegularFile | undefined> {
  if (!stats.isFile()) return undefined;
  const file: RegularFile = {
    fd: handle.fd,
    size: Number(stats.size),
    readInto: (memory, offset) => readInto(handle, memory, offset),
  };
  const hasStorage = file.size > 0 && stats.blocks > 0n;
  return hasStorage || (await endsAtItsSize(file)) ? file : undefined;
}

/** Gives the part of `memory` that it has filled, which is all of it unless the file ends. */
export async function readInto(handle: FileHandle, memory: Bytes, offset: number): Promise<Bytes> {
  let filled = 0;
  while (filled < memory.length) {
    const read = await handle.read(memory, filled, memory.length - filled, offset + filled);
    if (read.bytesRead === 0) break;
    filled += read.bytesRead;
  }
  return memory.subarray(0, filled);
}

/** Files in /proc claim to be empty, and those in /sys to fill a page. Some refuse this read. */
function endsAtItsSize(file: RegularFile): Promise<boolean> {
  const start = Math.max(0, file.size - 1);
  return file.readInto(new Uint8Array(2), start).then(
    ({ length }) => start + length === file.size,
    () => false,
  );
}
