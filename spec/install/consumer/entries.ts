// Only compiled, never run: with each way to resolve modules. An import with no types is an error.
export { encrypt } from 'sealpack';
export { encryptClassic } from 'sealpack/classic';
export { createGate as createFetchGate } from 'sealpack/fetch';
export { createGate } from 'sealpack/http';
export { upload } from 'sealpack/web';
export { openArchive } from 'sealpack/zip';
