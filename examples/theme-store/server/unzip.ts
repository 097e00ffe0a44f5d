import { Unzip, UnzipInflate, unzipSync } from 'fflate';
import { SealpackError } from 'sealpack';
import { refuse } from '../rules.js';

const MAX_ENTRIES = 100;
const MAX_INFLATED_MIB = 32;
const MAX_PATH_BYTES = 200;
// Deflate expands at most 1032 times, so one step overshoots the bound by about 4 MiB at worst.
const STEP = 4096;
const DAMAGED = 'The package does not hold a sound ZIP archive. Make it again.';

/** A ZIP's files by path. A signature says who made an archive, not that it is harmless. */
export function unzip(zip: Uint8Array): Map<string, Buffer> {
  try {
    const paths = listEntries(zip);
    checkPaths(paths);
    return inflate(zip, paths);
  } catch (error) {
    if (error instanceof SealpackError) throw error;
    refuse(DAMAGED);
  }
}

function listEntries(zip: Uint8Array): string[] {
  const paths: string[] = [];
  unzipSync(zip, {
    filter({ name }) {
      if (paths.push(name) > MAX_ENTRIES) refuse(`The ZIP has over ${MAX_ENTRIES} entries.`);
      return false;
    },
  });
  return paths;
}

function checkPaths(paths: readonly string[]): void {
  // Some file systems take names that differ in case or Unicode form for one name.
  const folded = paths.map((path) => path.normalize().toLowerCase());
  for (const path of paths) {
    if (Buffer.byteLength(path) > MAX_PATH_BYTES) {
      refuse(`The ZIP has a path of over ${MAX_PATH_BYTES} bytes.`);
    }
    if (path.replace(/\/$/, '').split('/').some(isUnsafe)) {
      refuse(`The ZIP has a path that could leave the theme's folder: ${path}`);
    }
  }
  for (const [index, path] of folded.entries()) {
    if (folded.indexOf(path) !== index || folded.some((other) => other.startsWith(`${path}/`))) {
      refuse(`The ZIP uses one path twice: ${path}`);
    }
  }
}

/** Empty (as in an absolute path), dots, or what Windows reads as a separator, drive or device. */
function isUnsafe(part: string): boolean {
  return /^$|[. ]$|[\\:\p{Cc}]|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/iu.test(part);
}

/** Counts the bytes that really come out, since the sizes that a ZIP declares can be false. */
function inflate(zip: Uint8Array, paths: readonly string[]): Map<string, Buffer> {
  const files = new Map<string, Buffer>();
  const awaited = new Set(paths);
  let inflated = 0;
  let finished = 0;

  const reader = new Unzip((entry) => {
    // A ZIP names each entry twice, and only the names in its directory have been checked.
    if (!awaited.delete(entry.name)) refuse(DAMAGED);
    const pieces: Uint8Array[] = [];
    entry.ondata = (error, piece, isLast) => {
      if (error) throw error;
      inflated += piece.length;
      if (inflated > MAX_INFLATED_MIB * 2 ** 20) {
        refuse(`The ZIP unpacks to over ${MAX_INFLATED_MIB} MiB.`);
      }
      pieces.push(piece);
      if (!isLast) return;
      finished += 1;
      if (!entry.name.endsWith('/')) files.set(entry.name, Buffer.concat(pieces));
    };
    entry.start();
  });
  reader.register(UnzipInflate);
  for (let offset = 0; offset < zip.length; offset += STEP) {
    reader.push(zip.subarray(offset, offset + STEP), offset + STEP >= zip.length);
  }
  if (finished !== paths.length) refuse(DAMAGED);
  return files;
}
