import { createReader } from '../core/create-reader.js';
import { planSeal } from '../core/header-writer.js';
import { openMachine, passMachine } from '../core/open.js';
import { rekeyMachine } from '../core/rekey.js';
import { sealMachine } from '../core/seal.js';
import { webBackend } from '../crypto/web-backend.js';
import type {
  DecryptedHeader,
  DecryptOptions,
  EncryptOptions,
  Header,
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
  constructor(options: EncryptOptions & RunOptions) {
    super(sealMachine(webBackend, planSeal(options)), options);
  }
}

/** Package in, the same package out, checked as far as it can be with no private key. */
export class HeaderParserStream extends PackageStream<Header> {
  constructor(options: ReadOptions & RunOptions = {}) {
    super(passMachine(createReader(webBackend, options, 'no key')), options);
  }
}

/**
 * Package in, plaintext out. Every byte that leaves is verified, but only the stream's end says
 * that the plaintext is complete.
 *
 * @example
 * const decryptor = new DecryptStream({ key });
 * const plaintext = file.stream().pipeThrough(decryptor);
 * const { metadata } = await decryptor.header;
 */
export class DecryptStream extends PackageStream<DecryptedHeader> {
  constructor(options: DecryptOptions & RunOptions) {
    super(openMachine(createReader(webBackend, options, 'key')), options);
  }
}

/** Gives a package new recipients. It does not lock out anyone who has seen the file key. */
export class RekeyStream extends PackageStream<DecryptedHeader> {
  constructor(options: RekeyOptions & RunOptions) {
    super(rekeyMachine(webBackend, options), options);
  }
}
