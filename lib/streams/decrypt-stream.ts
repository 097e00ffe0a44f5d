import { createReader } from '../core/create-reader.js';
import { openMachine } from '../core/open.js';
import { nodeBackend } from '../crypto/node-backend.js';
import type { DecryptedHeader, DecryptOptions } from '../types.js';
import { PackageStream, type StreamOptions } from './package-stream.js';

/**
 * Package in, plaintext out. Every byte that leaves is verified, but only `end` says that the
 * plaintext is complete.
 *
 * @example
 * await pipeline(socket, new DecryptStream({ key: privateKey, flag: 'THEME' }), destination);
 */
export class DecryptStream extends PackageStream<DecryptedHeader> {
  constructor(options: DecryptOptions & StreamOptions) {
    super(openMachine(createReader(nodeBackend, options, 'key')), options);
  }
}
