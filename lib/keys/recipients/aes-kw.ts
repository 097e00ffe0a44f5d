import type { Backend } from '../../crypto/backend.js';
import { label } from '../../crypto/labels.js';
import { concat, toBase64url, type Bytes } from '../../util/bytes.js';
import { importSecret, type KeyParts } from '../key.js';
import { orUndefined, type RecipientType } from './recipient.js';

const AES_KW = { name: 'AES-KW' };
const USAGES: KeyUsage[] = ['wrapKey', 'unwrapKey'];

// WebCrypto wraps only CryptoKeys, so the file key poses as one for a moment.
const CARRIER = 'AES-GCM';

export function importWrappingKey(key: Bytes): Promise<CryptoKey> {
  return crypto.subtle.importKey('raw', key, AES_KW, false, USAGES);
}

export async function wrapUnder(key: CryptoKey, fileKey: Bytes): Promise<Bytes> {
  const carrier = await crypto.subtle.importKey('raw', fileKey, CARRIER, true, ['encrypt']);
  return new Uint8Array(await crypto.subtle.wrapKey('raw', carrier, key, AES_KW));
}

export function unwrapUnder(key: CryptoKey, wrapped: Bytes): Promise<Bytes | undefined> {
  const carrier = crypto.subtle.unwrapKey('raw', wrapped, key, AES_KW, CARRIER, true, ['encrypt']);
  return orUndefined(carrier.then((fileKey) => crypto.subtle.exportKey('raw', fileKey)));
}

/** The hash matters: the bare wrap of a known file key would let anyone make packages. */
export async function sharedKeyId(backend: Backend, parts: KeyParts): Promise<string> {
  const zeros = await wrapUnder(await importSecret(parts, AES_KW, USAGES), new Uint8Array(32));
  return toBase64url(await backend.sha256(concat([label('aes-kw-id'), zeros])));
}

export const aesKw: RecipientType = {
  wrap: async (key, fileKey) => wrapUnder(await key.secretKey(AES_KW, USAGES), fileKey),
  unwrap: async (key, wrapped) => unwrapUnder(await key.secretKey(AES_KW, USAGES), wrapped),
};
