import { decryption, inspectionFromSettings } from '../core/decrypt.js';
import { encryption } from '../core/encrypt.js';
import { readingSettings } from '../core/options.js';
import { rekeying } from '../core/rekey.js';
import type { Parsed } from '../core/schema.js';
import type {
  DecryptedHeader,
  DecryptOptions,
  EncryptOptions,
  Header,
  Metadata,
  ReadOptions,
  RekeyOptions,
} from '../types.js';
import { nodeBackend } from './backend.js';
import { PackageStream, type StreamOptions } from './package-stream.js';

/**
 * Plaintext in, package out. The header goes out at once, without waiting for input.
 *
 * @example
 * await pipeline(source, new EncryptStream({ to: publicKey, flag: 'THEME' }), destination);
 */
export class EncryptStream extends PackageStream<Header> {
  /**
   * @param options - `to` or `passphrase`, and what the header is to say.
   * @throws TypeError or RangeError for wrong options. The stream fails with `INVALID_KEY`,
   *   `LIMIT_EXCEEDED` for too large a header, or `SIZE_MISMATCH`.
   */
  constructor(options: EncryptOptions & StreamOptions) {
    super(encryption(nodeBackend, options), options);
  }
}

/**
 * Package in, the same package out, with no private key. Nothing passes until the header is
 * accepted, and no segment of a signed package until its signature holds.
 *
 * @example
 * await pipeline(socket, new HeaderParserStream({ signedBy: senderKey }), storage);
 */
export class HeaderParserStream<M = Metadata> extends PackageStream<Header<Parsed<M>>> {
  /**
   * @param options - What to demand of the package.
   * @throws TypeError or RangeError for wrong options. The stream fails with a header error
   *   other than `NO_MATCHING_KEY`, or a body error: see `ErrorCode`.
   */
  constructor(options: ReadOptions<Header<Parsed<M>>> & StreamOptions = {}) {
    super(inspectionFromSettings(nodeBackend, readingSettings(options)), options);
  }
}

/**
 * Package in, plaintext out. Every byte that leaves is verified, but only `end` says that the
 * plaintext is complete.
 *
 * @example
 * await pipeline(socket, new DecryptStream({ key, signedBy, flag: 'THEME' }), destination);
 */
export class DecryptStream<M = Metadata> extends PackageStream<DecryptedHeader<Parsed<M>>> {
  /**
   * @param options - `key` or `passphrase`, and what to demand of the package.
   * @throws TypeError or RangeError for wrong options. The stream fails with a header error
   *   or a body error: see `ErrorCode`.
   */
  constructor(options: DecryptOptions<Parsed<M>> & StreamOptions) {
    super(decryption(nodeBackend, options), options);
  }
}

/**
 * Gives a package new recipients. The body and the sender's signature stay as they are, so this
 * does not lock out anyone who has seen the file key. `validate` sees the old header, and the
 * `header` event has the new one.
 *
 * @example
 * await pipeline(source, new RekeyStream({ key: oldKey, to: newKey }), destination);
 */
export class RekeyStream<M = Metadata> extends PackageStream<DecryptedHeader<Parsed<M>>> {
  /**
   * @param options - Those of `DecryptStream`, and `to` or `newPassphrase`.
   * @throws TypeError or RangeError for wrong options. The stream fails with a header error
   *   or a body error: see `ErrorCode`.
   */
  constructor(options: RekeyOptions<Parsed<M>> & StreamOptions) {
    super(rekeying(nodeBackend, options), options);
  }
}
