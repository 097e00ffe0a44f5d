import type { Backend } from '../crypto/backend.js';
import { fault, type SealpackError } from '../errors.js';
import { fromBase64, type Bytes } from '../util/bytes.js';
import type { Key, KeyType } from '../types.js';

export type Jwk = Readonly<Record<string, string>>;
export type Purpose = 'encrypt' | 'sign';

export interface KeyParts {
  readonly type: KeyType;
  /** The members that a thumbprint covers, in its order. Empty for a shared key. */
  readonly publicJwk: Jwk;
  /** The whole private or shared key, or a handle to one that cannot be exported. */
  readonly secret: { jwk: Jwk; pkcs8?: Bytes } | { handle: CryptoKey } | undefined;
  /** Set where the key says that it has one purpose only. */
  readonly purpose: Purpose | undefined;
}

/** What reading a key may need besides the key. */
export interface KeyContext {
  readonly backend: Backend;
  readonly passphrase?: string | undefined;
}

interface ImportAlgorithm {
  readonly name: string;
  readonly hash?: string;
  readonly namedCurve?: string;
}

export function invalidKey(message: string): SealpackError {
  return fault('INVALID_KEY', message);
}

export function unsupportedKey(kind: string): SealpackError {
  return invalidKey(
    `This is ${kind}, which sealpack cannot use. It takes RSA, X25519, P-256, Ed25519, ` +
      'MLKEM768-X25519 and 256-bit AES keys. Make one with "sealpack keygen".',
  );
}

export function damagedKey(): SealpackError {
  return invalidKey('This key is damaged or cut short. Copy it again, whole.');
}

/** A JWK's member, as bytes. */
export function member(jwk: Record<string, unknown>, name: string): Bytes {
  try {
    return fromBase64(jwk[name] as string);
  } catch {
    throw damagedKey();
  }
}

/** Node locks an RSA key while it decrypts, so there is a copy for each thread of its pool. */
const RSA_COPIES = 4;

/** A key that has been read and checked. Printing or serialising it shows no secret. */
export class LoadedKey implements Key {
  readonly type: KeyType;
  readonly keyId: string;
  readonly isPrivate: boolean;
  readonly #parts: KeyParts;
  readonly #imported = new Map<string, Promise<CryptoKey>>();
  #decryptions = 0;

  constructor(parts: KeyParts, keyId: string) {
    this.type = parts.type;
    this.keyId = keyId;
    this.isPrivate = parts.secret !== undefined;
    this.#parts = parts;
    Object.freeze(this);
  }

  get publicJwk(): Jwk {
    return this.#parts.publicJwk;
  }

  /** For the types that WebCrypto lacks. */
  get secretJwk(): Jwk | undefined {
    const { secret } = this.#parts;
    return secret && 'jwk' in secret ? secret.jwk : undefined;
  }

  /** Throws unless the key can do what `option` needs of it. */
  checkUse(option: string, purpose: Purpose, half: 'public' | 'private'): this {
    if ((this.#parts.purpose ?? purpose) !== purpose) {
      const [wanted, got, type] =
        purpose === 'sign'
          ? ['a signing', 'an encryption', 'ed25519']
          : ['an encryption', 'a signing', 'x25519'];
      throw invalidKey(
        `"${option}" needs ${wanted} key; this ${this.type} key is ${got} key. ` +
          `Make one with "sealpack keygen --type ${type}".`,
      );
    }
    if (half === 'private' && !this.isPrivate) {
      throw invalidKey(
        `"${option}" needs a private key; this is a public key. Use its private half (NAME.key).`,
      );
    }
    return this;
  }

  publicKey(algorithm: ImportAlgorithm, usages: KeyUsage[]): Promise<CryptoKey> {
    return this.#once('public', algorithm, () =>
      crypto.subtle.importKey('jwk', this.publicJwk, algorithm, true, usages),
    );
  }

  secretKey(algorithm: ImportAlgorithm, usages: KeyUsage[]): Promise<CryptoKey> {
    const copy = algorithm.name === 'RSA-OAEP' ? this.#decryptions++ % RSA_COPIES : 0;
    return this.#once(copy, algorithm, () => importSecret(this.#parts, algorithm, usages));
  }

  #once(slot: 'public' | number, { name, hash }: ImportAlgorithm, load: () => Promise<CryptoKey>) {
    const id = [slot, name, hash].join();
    const key = this.#imported.get(id) ?? load();
    this.#imported.set(id, key);
    return key;
  }
}

export async function importSecret(
  { secret }: KeyParts,
  algorithm: ImportAlgorithm,
  usages: KeyUsage[],
): Promise<CryptoKey> {
  if (!secret || 'jwk' in secret) {
    if (secret?.pkcs8)
      return crypto.subtle.importKey('pkcs8', secret.pkcs8, algorithm, false, usages);
    return crypto.subtle.importKey('jwk', secret?.jwk as Jwk, algorithm, false, usages);
  }
  const { name, hash } = secret.handle.algorithm as { name: string; hash?: { name: string } };
  const fits =
    name === algorithm.name &&
    (!hash || hash.name === algorithm.hash) &&
    usages.every((usage) => secret.handle.usages.includes(usage));
  if (fits) return secret.handle;
  throw invalidKey(
    'This CryptoKey cannot be exported, and was made for another algorithm or use. Make it as ' +
      `${[algorithm.name, algorithm.hash].filter(Boolean).join(' with ')}, ` +
      `with the usages: ${usages.join(', ')}.`,
  );
}
