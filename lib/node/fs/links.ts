import { readlink } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { realPath, windowsDevice } from './identity.js';
import { naming, PathError } from './path-errors.js';

/** Linux has a folder of descriptors for each process and thread. The BSDs and macOS have /dev/fd. */
const DESCRIPTOR = /^\/(?:dev|proc\/(?<pid>\d+)(?:\/task\/\d+)?)\/fd\/(?<fd>\d+)$/;

/** Where a path leads. */
export interface Place {
  /** With no symbolic link in it. Nothing need be there yet. */
  readonly path: string;
  /** Present if the path names a descriptor that is already open, as /dev/stdout does. */
  readonly descriptor: { readonly fd: number; readonly isOurs: boolean } | undefined;
}

/** Follows symbolic links up to a file, a free name or a descriptor. Refuse a loop first, by `stat`. */
export async function followLinks(start: string): Promise<Place> {
  // Node could make a file of this name, but other programs would see the device in its place.
  if (windowsDevice(basename(start))) {
    const message = `${start} has the name of a Windows device. Choose another name.`;
    throw new PathError(message, start, Object.assign(new Error(message), { code: 'EINVAL' }));
  }
  for (let next = start; ;) {
    // Only the system may resolve "..": after a linked folder, `join` would name another file.
    const folder = await realPath(dirname(next)).catch((error: unknown) => {
      throw naming(error, start);
    });
    const path = join(folder, basename(next));
    const { fd, pid = process.pid } = DESCRIPTOR.exec(path)?.groups ?? {};
    if (fd) return { path, descriptor: { fd: Number(fd), isOurs: Number(pid) === process.pid } };
    const link = await readlink(path).catch(() => undefined);
    if (link === undefined) return { path, descriptor: undefined };
    next = isAbsolute(link) ? link : folder + sep + link;
  }
}
