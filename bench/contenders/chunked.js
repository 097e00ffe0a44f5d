// The least that chunked encryption costs: a Transform that seals 16 KiB chunks and joins them. It
// has no header, and does not notice a missing end.
import { createCipheriv, createDecipheriv, createSecretKey, randomBytes } from 'node:crypto';
import { Transform } from 'node:stream';

const CHUNK = 16384;
const TAG = 16;

export function makeKeys() {
  return randomBytes(32).toString('hex');
}

/** Calls `convert(chunk, nonce)`, which gives buffers, for each `length` bytes and for the rest. */
function chunked(length, convert) {
  const nonce = Buffer.alloc(12);
  let index = 0;
  let rest = Buffer.alloc(0);
  const next = (chunk) => {
    nonce.writeUInt32BE(index++, 8);
    return convert(chunk, nonce);
  };
  return new Transform({
    transform(bytes, _, done) {
      const parts = [];
      rest = rest.length > 0 ? Buffer.concat([rest, bytes]) : bytes;
      for (; rest.length >= length; rest = rest.subarray(length)) {
        parts.push(...next(rest.subarray(0, length)));
      }
      done(null, Buffer.concat(parts));
    },
    flush: (done) => done(null, Buffer.concat(next(rest))),
  });
}

export function prepare(keys) {
  const key = createSecretKey(Buffer.from(keys, 'hex'));
  const seal = (chunk, nonce) => {
    const cipher = createCipheriv('aes-256-gcm', key, nonce);
    return [cipher.update(chunk), cipher.final(), cipher.getAuthTag()];
  };
  const open = (chunk, nonce) => {
    const decipher = createDecipheriv('aes-256-gcm', key, nonce).setAuthTag(chunk.subarray(-TAG));
    return [decipher.update(chunk.subarray(0, -TAG)), decipher.final()];
  };
  return {
    encrypt: (source) => [source, chunked(CHUNK, seal)],
    decrypt: (source) => [source, chunked(CHUNK + TAG, open)],
  };
}
