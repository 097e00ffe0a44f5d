import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  hkdfSync,
  KeyObject,
  scrypt,
  timingSafeEqual,
} from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { EMPTY, utf8, type Bytes } from '../util/bytes.js';
import { CHUNK_LENGTH, TAG_LENGTH } from '../format/lengths.js';
import type { Aead, Backend } from '../crypto/backend.js';
import { free } from './free.js';
import { shareInPool } from './workers/pool.js';

const GCM_OPTIONS = { authTagLength: TAG_LENGTH };
const HASHES = { 'SHA-256': 'sha256', 'SHA-512': 'sha512' };

function copy(source: Bytes, target: Bytes): void {
  // workerd's `fill` refuses an empty value.
  if (source.length === 0) return;
  // Buffer's `fill` is a plain memory copy, where `set` goes word by word if memory is shared.
  Buffer.from(target.buffer, target.byteOffset, source.length).fill(source);
}

/** Copies a cipher's output to the start of `output`, and frees it. */
function move(result: Buffer<ArrayBuffer>, output: Bytes): void {
  output.set(result);
  free(result, CHUNK_LENGTH);
}

function aead(keyBytes: Bytes): Aead {
  const key = createSecretKey(keyBytes);
  // Node would give each small array new memory of its own before it read it.
  const iv = Buffer.alloc(12);
  return {
    seal(nonce, plaintext, output) {
      iv.set(nonce);
      const cipher = createCipheriv('aes-256-gcm', key, iv, GCM_OPTIONS);
      move(cipher.update(plaintext), output);
      cipher.final();
      output.set(cipher.getAuthTag(), plaintext.length);
      return true;
    },

    open(nonce, sealed, output) {
      iv.set(nonce);
      const decipher = createDecipheriv('aes-256-gcm', key, iv, GCM_OPTIONS);
      decipher.setAuthTag(sealed.subarray(-TAG_LENGTH));
      const plaintext = decipher.update(sealed.subarray(0, -TAG_LENGTH));
      try {
        decipher.final();
      } catch {
        return false;
      }
      move(plaintext, output);
      return true;
    },
  };
}

/** `node:crypto`, which needs no trip to the thread pool for each chunk. */
export const nodeBackend: Backend = {
  nextTurn: () => setImmediate(),
  allocate: (length) => Buffer.allocUnsafeSlow(length),
  copy,
  share: shareInPool,
  sha256: (data) => createHash('sha256').update(data).digest(),
  hmac: (hash, key, data) => createHmac(HASHES[hash], key).update(data).digest(),
  hkdf: (key, info) => new Uint8Array(hkdfSync('sha256', key, EMPTY, info, 32)),
  equal: timingSafeEqual,
  aead,

  scrypt: (passphrase, salt, logN) =>
    new Promise((resolve, reject) => {
      const cost = { N: 2 ** logN, r: 8, p: 1, maxmem: 2 ** (logN + 10) + 2 ** 20 };
      scrypt(passphrase, salt, 32, cost, (error, key) => {
        if (error) reject(error);
        else resolve(key);
      });
    }),

  decryptPem: (key, passphrase) =>
    // As a string, the passphrase would be left in the pool that small Buffers share.
    createPrivateKey({ key, passphrase: Buffer.from(utf8(passphrase).buffer) }).export({
      type: 'pkcs8',
      format: 'der',
    }),

  publicHalf: (privateKey) =>
    createPublicKey(KeyObject.from(privateKey)).export({ type: 'spki', format: 'der' }),
};
