import type { Backend } from '../crypto/backend.js';
import { SIGNATURE_ALGORITHMS, verifySender } from '../crypto/signatures.js';
import { retryingNewKey } from '../crypto/web-crypto.js';
import { concat, requireBytes, type Bytes } from '../util/bytes.js';
import type { SenderJwk } from '../format/sender.js';
import type { CustomSigner, KeyInput } from '../types.js';
import { child, firstElement } from './parse/der.js';
import { failedWith, invalidKey } from './key.js';
import { readKey } from './load.js';
import { customCall } from './recipients/custom.js';

/** The sender of a package. */
export interface Signer {
  readonly jwk: SenderJwk;
  readonly keyId: string;
  sign(message: Bytes, signal: AbortSignal | undefined): Promise<Bytes>;
}

/**
 * Reads `signWith`.
 *
 * @throws `INVALID_KEY`
 */
export async function loadSigner(
  backend: Backend,
  input: KeyInput | CustomSigner,
): Promise<Signer> {
  if (typeof input === 'object' && 'sign' in input) return customSigner(backend, input);
  const key = (await readKey(input, { backend })).forUse('signWith', 'sign', 'private');
  const jwk = key.publicJwk;
  const algorithm = SIGNATURE_ALGORITHMS[jwk.kty];
  const privateKey = await key.secretKey(algorithm, ['sign']);
  return {
    jwk,
    keyId: key.keyId,
    async sign(message) {
      const signature = await crypto.subtle
        .sign(algorithm, privateKey, message)
        .catch(failedWith(key.type));
      return checked(jwk, new Uint8Array(signature), message);
    },
  };
}

async function customSigner(backend: Backend, signer: CustomSigner): Promise<Signer> {
  const key = (await readKey(signer.publicKey, { backend })).forUse('signWith', 'sign', 'public');
  const jwk = key.publicJwk;
  return {
    jwk,
    keyId: key.keyId,
    async sign(message, signal) {
      const result = requireBytes(
        await signer.sign(message.slice(), customCall(signal)),
        'The result of sign()',
      );
      const isDer = jwk.kty === 'EC' && result.length !== 64;
      return checked(jwk, isDer ? fromDerSignature(result) : result.slice(), message);
    },
  };
}

// Better to fail here than to hand out a package that nobody can open.
async function checked(jwk: SenderJwk, signature: Bytes, message: Bytes): Promise<Bytes> {
  if (await verifySender(jwk, signature, message)) return signature;
  throw invalidKey(
    'The signature from "signWith" does not verify under its public key. It must be Ed25519, ' +
      'ECDSA with SHA-256, or RSA-PSS with SHA-256 and a 32-byte salt, over the whole message.',
  );
}

/** KMSs and OpenSSL give ECDSA's `r` and `s` in DER; a package holds them as 32 bytes each. */
function fromDerSignature(der: Bytes): Bytes {
  const integer = (index: number) =>
    concat([new Uint8Array(32), child(firstElement(der), index).content]).subarray(-32);
  try {
    return concat([integer(0), integer(1)]);
  } catch {
    return der;
  }
}

/** The key that signs the segments of one package. */
export async function generateOneTimeKey(): Promise<{ publicKey: Bytes; privateKey: CryptoKey }> {
  const { publicKey, privateKey } = await retryingNewKey(() =>
    crypto.subtle.generateKey('Ed25519', false, ['sign', 'verify']),
  );
  return { publicKey: new Uint8Array(await crypto.subtle.exportKey('raw', publicKey)), privateKey };
}
