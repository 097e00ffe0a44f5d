import { rekeyMachine } from '../core/rekey.js';
import { nodeBackend } from '../crypto/node-backend.js';
import type { DecryptedHeader, RekeyOptions } from '../types.js';
import { PackageStream, type StreamOptions } from './package-stream.js';

/**
 * Gives a package new recipients. The body and the sender's signature stay as they are, so this
 * does not lock out anyone who has seen the file key. `validate` sees the old header, and the
 * `header` event has the new one.
 *
 * @example
 * await pipeline(source, new RekeyStream({ key: oldKey, to: newKey }), destination);
 */
export class RekeyStream extends PackageStream<DecryptedHeader> {
  constructor(options: RekeyOptions & StreamOptions) {
    super(rekeyMachine(nodeBackend, options), options);
  }
}
