import { randomBytes } from '../crypto/backend.js';
import { toBase64url } from '../util/bytes.js';
import type { KeyType } from '../types.js';
import { WEB_CRYPTO_TYPES } from './parse/jwk.js';
import { toPem } from './parse/pem.js';
import { generateMlkemJwks } from './recipients/mlkem768x25519.js';

export const KEY_TYPES: readonly KeyType[] = [
  'rsa',
  'x25519',
  'p256',
  'mlkem768x25519',
  'aes-kw',
  'ed25519',
];

const RSA_SIZE = { modulusLength: 3072, publicExponent: Uint8Array.of(1, 0, 1) };

/**
 * Makes a key pair, as PEM text; `mlkem768x25519` and `aes-kw` keys are JWK text. `ed25519` only
 * signs. An `aes-kw` key is a shared secret, so it has no `publicKey`.
 *
 * @example
 * const { publicKey, privateKey } = await generateKeyPair('x25519');
 */
export function generateKeyPair(
  type?: Exclude<KeyType, 'aes-kw'>,
): Promise<{ publicKey: string; privateKey: string }>;
export function generateKeyPair(type: KeyType): Promise<{ publicKey?: string; privateKey: string }>;
export async function generateKeyPair(
  type: KeyType = 'rsa',
): Promise<{ publicKey?: string; privateKey: string }> {
  if (!KEY_TYPES.includes(type)) {
    throw new TypeError(`The key type must be one of: ${KEY_TYPES.join(', ')}.`);
  }
  const text = (jwk: object) => `${JSON.stringify(jwk)}\n`;
  if (type === 'aes-kw') {
    return { privateKey: text({ kty: 'oct', alg: 'A256KW', k: toBase64url(randomBytes(32)) }) };
  }
  if (type === 'mlkem768x25519') {
    const { publicJwk, privateJwk } = await generateMlkemJwks();
    return { publicKey: text(publicJwk), privateKey: text(privateJwk) };
  }

  const { algorithm, publicUsages, privateUsages } = WEB_CRYPTO_TYPES[type];
  const parameters = type === 'rsa' ? { ...algorithm, ...RSA_SIZE } : algorithm;
  const usages = [...publicUsages, ...privateUsages];
  const pair = (await crypto.subtle.generateKey(parameters, true, usages)) as CryptoKeyPair;
  const spki = new Uint8Array(await crypto.subtle.exportKey('spki', pair.publicKey));
  const pkcs8 = new Uint8Array(await crypto.subtle.exportKey('pkcs8', pair.privateKey));
  return { publicKey: toPem('PUBLIC KEY', spki), privateKey: toPem('PRIVATE KEY', pkcs8) };
}
