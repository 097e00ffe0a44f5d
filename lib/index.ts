export { SealpackError, type ErrorCode } from './errors.js';
export { decrypt, encrypt } from './node/buffers.js';
export * from './node/files.js';
export * from './node/keys.js';
export type { StreamOptions } from './node/package-stream.js';
export { openPackage, readHeader, type OpenPackage } from './node/random-access.js';
export { DecryptStream, EncryptStream, HeaderParserStream, RekeyStream } from './node/streams.js';
export type * from './types.js';
