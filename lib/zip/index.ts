export { encryptDirectory } from './write/encrypt-directory.js';
export { openArchive, type Archive, type ArchiveEntry } from './open-archive.js';
export type {
  ArchiveLimits,
  ArchiveOptions,
  EncryptDirectoryOptions,
  ExtractOptions,
} from './options.js';
