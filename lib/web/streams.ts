import { decryption, inspectionFromSettings } from '../core/decrypt.js';
import { encryption } from '../core/encrypt.js';
import { readingSettings } from '../core/options.js';
import { rekeying } from '../core/rekey.js';
import type { Parsed } from '../core/schema.js';
import { webBackend } from '../crypto/web-backend.js';
import type {
  DecryptedHeader,
  DecryptOptions,
  EncryptOptions,
  Header,
  Metadata,
  ReadOptions,
  RekeyOptions,
  RunOptions,
} from '../types.js';
import { PackageStream } from './package-stream.js';

/**
 * Plaintext in, package out.
 *
 * @example
 * const sealed = file.stream().pipeThrough(new EncryptStream({ to: publicKey, size: file.size }));
 */
export class EncryptStream extends PackageStream<Header> {
  /**
   * @param options - `to` or `passphrase`, and what the header is to say.
   * @throws TypeError or RangeError for wrong options. The stream fails with `INVALID_KEY`,
   *   `LIMIT_EXCEEDED` for too large a header, or `SIZE_MISMATCH`.
   */
  constructor(options: EncryptOptions & RunOptions) {
    super(encryption(webBackend, options), options);
  }
}

/** Package in, the same package out, checked as far as it can be with no private key. */
export class HeaderParserStream<M = Metadata> extends PackageStream<Header<Parsed<M>>> {
  /**
   * @param options - What to demand of the package.
   * @throws TypeError or RangeError for wrong options. The stream fails with a header error
   *   other than `NO_MATCHING_KEY`, or a body error: see `ErrorCode`.
   */
  constructor(options: ReadOptions<Header<Parsed<M>>> & RunOptions = {}) {
    super(inspectionFromSettings(webBackend, readingSettings(options)), options);
  }
}

/**
 * Package in, plaintext out. Every byte that leaves is verified, but only the stream's end says
 * that the plaintext is complete.
 *
 * @example
 * const decryptor = new DecryptStream({ key, signedBy });
 * const plaintext = file.stream().pipeThrough(decryptor);
 * const { metadata } = await decryptor.header;
 */
export class DecryptStream<M = Metadata> extends PackageStream<DecryptedHeader<Parsed<M>>> {
  /**
   * @param options - `key` or `passphrase`, and what to demand of the package.
   * @throws TypeError or RangeError for wrong options. The stream fails with a header error
   *   or a body error: see `ErrorCode`.
   */
  constructor(options: DecryptOptions<Parsed<M>> & RunOptions) {
    super(decryption(webBackend, options), options);
  }
}

/** Gives a package new recipients. It does not lock out anyone who has seen the file key. */
export class RekeyStream<M = Metadata> extends PackageStream<DecryptedHeader<Parsed<M>>> {
  /**
   * @param options - Those of `DecryptStream`, and `to` or `newPassphrase`.
   * @throws TypeError or RangeError for wrong options. The stream fails with a header error
   *   or a body error: see `ErrorCode`.
   */
  constructor(options: RekeyOptions<Parsed<M>> & RunOptions) {
    super(rekeying(webBackend, options), options);
  }
}
