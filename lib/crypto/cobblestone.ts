// Cobblestone-256, as specified at https://c2sp.org/chunked-encryption.
import { fault } from '../errors.js';
import { concat, uint, utf8, type Bytes } from '../util/bytes.js';
import { MAX_CHUNKS } from '../format/lengths.js';
import type { Backend } from './backend.js';

const INFO_PREFIX = utf8('c2sp.org/chunked-encryption@v1+AEAD_AES_256_GCM\0');
const NONCE_LENGTH = 12;

export interface ChunkKeys {
  readonly key: Bytes;
  readonly baseNonce: Bytes;
  readonly commitment: Bytes;
}

export async function deriveChunkKeys(
  backend: Backend,
  inputKey: Bytes,
  salt: Bytes,
  context: Bytes,
): Promise<ChunkKeys> {
  // HKDF-Expand, spelt out: the HKDF of Node and of WebCrypto always extracts first.
  const info = concat([INFO_PREFIX, salt, context]);
  const first = await backend.hmac('SHA-512', inputKey, concat([info, uint(1, 1)]));
  const second = await backend.hmac('SHA-512', inputKey, concat([first, info, uint(2, 1)]));
  const derived = concat([first, second]);
  return {
    key: derived.slice(0, 32),
    baseNonce: derived.slice(32, 44),
    commitment: derived.slice(44, 76),
  };
}

export function chunkNonce(baseNonce: Bytes, index: number): Bytes {
  if (index >= MAX_CHUNKS) throw fault('LIMIT_EXCEEDED', 'A package holds less than 4 PiB.');
  const nonce = uint(index, NONCE_LENGTH);
  for (let i = 0; i < NONCE_LENGTH; i++) nonce[i] = (nonce[i] as number) ^ (baseNonce[i] as number);
  return nonce;
}
