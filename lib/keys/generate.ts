import { randomBytes } from '../crypto/backend.js';
import { requireWebCrypto, retryingNewKey } from '../crypto/web-crypto.js';
import type { KeyOptions, KeyType } from '../types.js';
import { refuseMisspelt, requireOptions } from '../util/arguments.js';
import { toBase64url } from '../util/bytes.js';
import { warnOnce } from '../util/warn.js';
import { encryptPkcs8 } from './parse/encrypted.js';
import { WEB_CRYPTO_FORMS, type WebCryptoType } from './parse/import.js';
import { toPem } from './parse/pem.js';
import { generateMlkemJwks } from './recipients/mlkem768x25519.js';
import { keyTypes } from './traits.js';

const RSA_SIZE = { modulusLength: 3072, publicExponent: Uint8Array.of(1, 0, 1) };

/**
 * Whether keys of this type are PEM. The others are JWKs, which no passphrase can protect.
 *
 * @internal Its type would make users of Node need the DOM library.
 */
export function hasPemForm(type: KeyType): type is WebCryptoType {
  return type in WEB_CRYPTO_FORMS;
}

/** A JWK as the text of a key file. */
export function jwkText(jwk: object): string {
  return `${JSON.stringify(jwk)}\n`;
}

/**
 * Makes a key pair.
 *
 * @param type - `rsa` by default. `ed25519` only signs.
 * @param options - With a `passphrase`, the private key is encrypted PKCS#8, which `loadKey` and
 *   OpenSSL read.
 * @returns Both halves as PEM text, or as JWK text for `mlkem768x25519` and `aes-kw`. An `aes-kw`
 *   key is a shared secret, so it has no `publicKey`.
 * @throws TypeError for an unknown type, and for a passphrase that is empty or is for a JWK.
 * @example
 * const { publicKey, privateKey } = await generateKeyPair('x25519');
 */
export function generateKeyPair(
  type?: Exclude<KeyType, 'aes-kw'>,
  options?: KeyOptions,
): Promise<{ publicKey: string; privateKey: string }>;
export function generateKeyPair(
  type: KeyType,
  options?: KeyOptions | number,
): Promise<{ publicKey?: string; privateKey: string }>;
export async function generateKeyPair(
  type: KeyType = 'rsa',
  options: KeyOptions | number = {},
): Promise<{ publicKey?: string; privateKey: string }> {
  if (!keyTypes().includes(type)) {
    throw new TypeError(`The key type must be one of: ${keyTypes().join(', ')}.`);
  }
  const passphrase = passphraseOf(options);
  requireWebCrypto();
  if (hasPemForm(type)) return generatePem(type, passphrase);
  if (passphrase !== undefined) {
    throw new TypeError(`An ${type} key is a JWK, which a passphrase cannot protect.`);
  }
  if (type === 'aes-kw') {
    return { privateKey: jwkText({ kty: 'oct', alg: 'A256KW', k: toBase64url(randomBytes(32)) }) };
  }
  const { publicJwk, privateJwk } = await generateMlkemJwks();
  return { publicKey: jwkText(publicJwk), privateKey: jwkText(privateJwk) };
}

function passphraseOf(options: KeyOptions | number): string | undefined {
  // In `types.map(generateKeyPair)`, the second argument is an index.
  if (typeof options === 'number') return undefined;
  requireOptions(options);
  refuseMisspelt(options, { passphrase: /^pass(phrase|word)$/ });
  const { passphrase } = options;
  if (passphrase === undefined && 'passphrase' in options) {
    warnOnce(
      'SEALPACK_PASSPHRASE_UNDEFINED',
      '"passphrase" is undefined, so the new private key is not protected. Give a passphrase, or ' +
        'leave the option out if that is meant.',
    );
  }
  if (passphrase === undefined || (typeof passphrase === 'string' && passphrase !== '')) {
    return passphrase;
  }
  throw new TypeError('"passphrase" must be a string that is not empty.');
}

async function generatePem(type: WebCryptoType, passphrase: string | undefined) {
  const { algorithm, publicUsages, privateUsages } = WEB_CRYPTO_FORMS[type];
  const parameters = type === 'rsa' ? { ...algorithm, ...RSA_SIZE } : algorithm;
  const usages = [...publicUsages, ...privateUsages];
  const pair = (await retryingNewKey(() =>
    crypto.subtle.generateKey(parameters, true, usages),
  )) as CryptoKeyPair;
  const spki = new Uint8Array(await crypto.subtle.exportKey('spki', pair.publicKey));
  const pkcs8 = new Uint8Array(await crypto.subtle.exportKey('pkcs8', pair.privateKey));
  return {
    publicKey: toPem('PUBLIC KEY', spki),
    privateKey:
      passphrase === undefined
        ? toPem('PRIVATE KEY', pkcs8)
        : toPem('ENCRYPTED PRIVATE KEY', await encryptPkcs8(pkcs8, passphrase)),
  };
}
