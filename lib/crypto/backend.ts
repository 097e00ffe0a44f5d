import type { Eventually } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';
import type { BodyTask, Share } from './pool.js';

/** AES-256-GCM under one key, with a 16-byte tag and no associated data. */
export interface Aead {
  /** Writes the ciphertext, then the tag, to the start of `output`. It has no check to fail. */
  seal(nonce: Bytes, plaintext: Bytes, output: Bytes): Eventually<true>;
  /** Writes the plaintext to the start of `output` if the tag holds, and says whether it did. */
  open(nonce: Bytes, sealed: Bytes, output: Bytes): Eventually<boolean>;
}

/**
 * The primitives for which Node has something faster than WebCrypto, or WebCrypto has nothing.
 * Public-key work is not here: it is WebCrypto everywhere, which in Node runs off the event loop.
 */
export interface Backend {
  /** Memory that the caller fills completely. */
  allocate(length: number): Bytes;
  /** Copies to the start of `target`, which may be memory that workers share. */
  copy(source: Bytes, target: Bytes): void;
  /** Where there are worker threads. Leave the share when the body is done. */
  share?(task: BodyTask, declaredSize: number | undefined): Share;
  /** Lets timers, I/O and a page's input have their turn. */
  nextTurn(): Eventually<void>;
  sha256(data: Bytes): Eventually<Bytes>;
  hmac(hash: 'SHA-256' | 'SHA-512', key: Bytes, data: Bytes): Eventually<Bytes>;
  /** HKDF-SHA-256 with an empty salt; 32 bytes. */
  hkdf(key: Bytes, info: Bytes): Eventually<Bytes>;
  /** With r = 8 and p = 1; 32 bytes. */
  scrypt(passphrase: Bytes, salt: Bytes, logN: number): Promise<Bytes>;
  /** In constant time, for inputs of the same length. */
  equal(a: Bytes, b: Bytes): Eventually<boolean>;
  aead(key: Bytes): Eventually<Aead>;
  /** The PKCS#8 form of a PEM key that is encrypted with a cipher that WebCrypto lacks. */
  decryptPem?(pem: string, passphrase: string): Bytes;
  /** The SPKI form of the public half of a private key that cannot be exported. */
  publicHalf?(privateKey: CryptoKey): Bytes;
}

export function randomBytes(length: number): Bytes {
  return crypto.getRandomValues(new Uint8Array(length));
}

/** All that the checks of a header need, where there is no key. */
export type Hasher = Pick<Backend, 'sha256'>;
