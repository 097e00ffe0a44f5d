import { EMPTY, type Bytes } from '../util/bytes.js';
import { randomBytes, type Aead, type Backend } from './backend.js';
import { nextTurn, sha256, subtle } from './web-hash.js';

function hmacKey(hash: string, key: Bytes): Promise<CryptoKey> {
  return subtle().importKey('raw', key, { name: 'HMAC', hash }, false, ['sign', 'verify']);
}

/** Copies a result, and frees it now: Firefox is slow to collect so many, and grows meanwhile. */
function moveTo(output: Bytes, result: ArrayBuffer & { transfer?(length: number): unknown }): true {
  output.set(new Uint8Array(result));
  result.transfer?.(0);
  return true;
}

async function aead(keyBytes: Bytes): Promise<Aead> {
  const api = subtle();
  const key = await api.importKey('raw', keyBytes, 'AES-GCM', false, ['encrypt', 'decrypt']);
  return {
    async seal(iv, plaintext, output) {
      return moveTo(output, await api.encrypt({ name: 'AES-GCM', iv }, key, plaintext));
    },

    async open(iv, sealed, output) {
      try {
        return moveTo(output, await api.decrypt({ name: 'AES-GCM', iv }, key, sealed));
      } catch (error) {
        // Only this one means that the tag failed.
        if ((error as Error).name !== 'OperationError') throw error;
        return false;
      }
    },
  };
}

/** WebCrypto alone, for browsers and whatever else lacks `node:crypto`. */
export const webBackend: Backend = {
  nextTurn,
  allocate: (length) => new Uint8Array(length),
  copy: (source, target) => target.set(source),
  aead,
  sha256,

  hmac: async (hash, key, data) =>
    new Uint8Array(await subtle().sign('HMAC', await hmacKey(hash, key), data)),

  async hkdf(keyBytes, info) {
    const key = await subtle().importKey('raw', keyBytes, 'HKDF', false, ['deriveBits']);
    const algorithm = { name: 'HKDF', hash: 'SHA-256', salt: EMPTY, info };
    return new Uint8Array(await subtle().deriveBits(algorithm, key, 256));
  },

  scrypt: async (...values) => (await import('./web-scrypt.js')).scrypt(...values),

  // WebCrypto's only constant-time comparison is the one inside HMAC verification.
  async equal(a, b) {
    const key = await hmacKey('SHA-256', randomBytes(32));
    return subtle().verify('HMAC', key, await subtle().sign('HMAC', key, a), b);
  },
};
