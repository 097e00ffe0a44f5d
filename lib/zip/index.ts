export { openArchive, type Archive, type ArchiveEntry } from './open-archive.js';
export type { ArchiveLimits, ArchiveOptions, ExtractOptions } from './options.js';
export { createZip, type ZipStream } from './write/create-zip.js';
export { encryptDirectory } from './write/encrypt-directory.js';
export type { CreateZipOptions, EncryptDirectoryOptions } from './write/options.js';
