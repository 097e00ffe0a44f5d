import { createReader } from '../core/create-reader.js';
import { passMachine } from '../core/open.js';
import { nodeBackend } from '../crypto/node-backend.js';
import type { Header, ReadOptions } from '../types.js';
import { PackageStream, type StreamOptions } from './package-stream.js';

/**
 * Package in, the same package out, with no private key. Nothing passes until the header is
 * accepted, and no segment of a signed package until its signature holds.
 *
 * @example
 * await pipeline(socket, new HeaderParserStream({ signedBy: senderKey }), storage);
 */
export class HeaderParserStream extends PackageStream<Header> {
  constructor(options: ReadOptions & StreamOptions = {}) {
    super(passMachine(createReader(nodeBackend, options, 'no key')), options);
  }
}
