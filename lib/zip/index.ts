export type { ZipArchive } from './archive.js';
export { openArchive, type Archive } from './open-archive.js';
export type {
  ArchiveEntry,
  ArchiveLimits,
  ArchiveOptions,
  ExtractOptions,
  ReadZipOptions,
} from './options.js';
export { readZip } from './read-zip.js';
export { createZip, type ZipStream } from './write/create-zip.js';
export { encryptDirectory } from './write/encrypt-directory.js';
export type { CreateZipOptions, EncryptDirectoryOptions } from './write/options.js';
