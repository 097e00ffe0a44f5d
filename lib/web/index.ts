export { SealpackError, type ErrorCode } from '../errors.js';
export { generateKeyPair } from '../keys/generate.js';
export type * from '../types.js';
export { decrypt, encrypt, loadKey } from './in-memory.js';
export { openPackage, type OpenPackage } from './open-package.js';
export { readHeader } from './read-header.js';
export { DecryptStream, EncryptStream, HeaderParserStream, RekeyStream } from './streams.js';
export { upload, type UploadOptions } from './upload.js';
