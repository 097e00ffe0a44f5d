export { SealpackError, type ErrorCode } from '../errors.js';
export type * from '../types.js';
export { decrypt, encrypt } from './buffers.js';
export { decryptFile, encryptFile } from './files.js';
export * from './keys.js';
export { openPackage, type OpenPackage } from './random-access.js';
export { readHeader } from './read-header.js';
export { DecryptStream, EncryptStream, HeaderParserStream, RekeyStream } from './streams.js';
export * from './upload.js';
