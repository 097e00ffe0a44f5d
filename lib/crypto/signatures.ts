import { concat, uint, type Bytes } from '../util/bytes.js';
import type { SenderJwk } from '../format/sender.js';
import { label } from './labels.js';

/** For WebCrypto, by JWK key type. Each serves to import, to sign and to verify. */
export const SIGNATURE_ALGORITHMS = {
  OKP: { name: 'Ed25519' },
  EC: { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' },
  RSA: { name: 'RSA-PSS', hash: 'SHA-256', saltLength: 32 },
};

/** What the sender signs. */
export function headerMessage(context: Bytes, salt: Bytes, commitment: Bytes): Bytes {
  return concat([label('header'), context, salt, commitment]);
}

/** What the one-time key signs. */
export function segmentMessage(context: Bytes, index: number, last: boolean, hash: Bytes): Bytes {
  return concat([label('segment'), context, uint(index, 8), uint(Number(last), 1), hash]);
}

export async function verifySender(
  jwk: SenderJwk,
  signature: Bytes,
  message: Bytes,
): Promise<boolean> {
  const algorithm = SIGNATURE_ALGORITHMS[jwk.kty];
  try {
    const key = await crypto.subtle.importKey('jwk', jwk, algorithm, false, ['verify']);
    return await crypto.subtle.verify(algorithm, key, signature, message);
  } catch (error) {
    // An old browser that lacks the algorithm has not found a forgery.
    if ((error as Error).name === 'NotSupportedError') throw error;
    return false;
  }
}

export function importOneTimeKey(publicKey: Bytes): Promise<CryptoKey> {
  return crypto.subtle.importKey('raw', publicKey, 'Ed25519', false, ['verify']);
}
