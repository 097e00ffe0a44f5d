import { planSeal } from '../core/header-writer.js';
import { sealMachine } from '../core/seal.js';
import { nodeBackend } from '../crypto/node-backend.js';
import type { EncryptOptions, Header } from '../types.js';
import { PackageStream, type StreamOptions } from './package-stream.js';

/**
 * Plaintext in, package out. The header goes out at once, without waiting for input.
 *
 * @example
 * await pipeline(source, new EncryptStream({ to: publicKey, flag: 'THEME' }), destination);
 */
export class EncryptStream extends PackageStream<Header> {
  constructor(options: EncryptOptions & StreamOptions) {
    super(sealMachine(nodeBackend, planSeal(options)), options);
  }
}
