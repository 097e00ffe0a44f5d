import { readdirSync, readlinkSync } from 'node:fs';

const DESCRIPTORS = '/proc/self/fd';

/**
 * What this process has open in a folder, deleted files included. A count of all its descriptors
 * would not do: the sockets of earlier specs close when they please. Without /proc, it skips the spec.
 */
export function openIn(context, folder) {
  if (process.platform !== 'linux') context.skip();
  return readdirSync(DESCRIPTORS)
    .map(fileBehind)
    .filter((file) => file?.startsWith(folder));
}

function fileBehind(descriptor) {
  try {
    return readlinkSync(`${DESCRIPTORS}/${descriptor}`);
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
  }
}
