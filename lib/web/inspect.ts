// What `readHeader` needs for keys and schemas. It loads this on demand, as one chunk of a bundle.
export { inspectionFromSettings } from '../core/decrypt.js';
export { webBackend } from '../crypto/web-backend.js';
