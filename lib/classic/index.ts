export { ClassicDecryptStream, type ClassicDecryptOptions } from './classic-decrypt-stream.js';
export { encryptClassic, type ClassicEncryptOptions } from './encrypt-classic.js';
export type { ClassicHeader } from './header.js';
