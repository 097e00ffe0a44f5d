// What a key is once it has been read, and the ways in which one is refused.
import type { Backend } from '../crypto/backend.js';
import { isCausedBy } from '../crypto/web-crypto.js';
import { fault, SealpackError } from '../errors.js';
import type { SenderJwk } from '../format/sender.js';
import type { Key, KeyType } from '../types.js';
import { fromBase64, type Bytes } from '../util/bytes.js';
import { warnOnce } from '../util/warn.js';
import { TRAITS, type Purpose, type TypeFor } from './traits.js';

/** For each type, the members that a thumbprint covers, in its order. */
export interface PublicJwks {
  rsa: Extract<SenderJwk, { kty: 'RSA' }>;
  p256: Extract<SenderJwk, { kty: 'EC' }>;
  ed25519: Extract<SenderJwk, { kty: 'OKP' }>;
  x25519: { crv: 'X25519'; kty: 'OKP'; x: string };
  mlkem768x25519: { alg: 'MLKEM768-X25519'; kty: 'AKP'; pub: string };
  'aes-kw': { kty: 'oct' };
}

/**
 * A private or shared key, or a handle to one that cannot be exported. It is never a JWK: Node
 * decodes those in its shared Buffer pool, which any small Buffer's `.buffer` shows.
 */
export type KeyMaterial = { format: 'pkcs8' | 'raw'; bytes: Bytes } | { handle: CryptoKey };

/** What a parser makes of a key. */
export interface KeyParts<T extends KeyType = KeyType> {
  readonly type: T;
  readonly publicJwk: PublicJwks[T];
  readonly secret: KeyMaterial | undefined;
  /** Set where the key itself says that it has one purpose only. */
  readonly purpose?: Purpose | undefined;
  /** The X25519 form with which an OpenSSH Ed25519 key receives. */
  readonly x25519?: KeyParts;
  readonly validity?: Validity;
}

/** The `valid-after` and `valid-before` of a key's line, in milliseconds. Both are inclusive. */
export interface Validity {
  readonly after?: number | undefined;
  readonly before?: number | undefined;
}

/** What reading a key may need besides the key. */
export interface KeyContext {
  readonly backend: Backend;
  readonly passphrase?: string | undefined;
  /** Takes the place of a process warning. */
  readonly warn?: (message: string) => void;
  /** Finds the passphrase of an encrypted key, and reads the key with it. */
  readonly unlock?: (
    read: (passphrase: string) => Promise<KeyParts>,
    place: string | undefined,
  ) => Promise<KeyParts>;
}

/** Tells of a doubt about a key file. A process warns once of each `subject`. */
export function warn(context: KeyContext, code: string, message: string, subject = code): void {
  if (context.warn) context.warn(message);
  else warnOnce(code, message, subject);
}

interface ImportAlgorithm {
  readonly name: string;
  readonly hash?: string;
  readonly namedCurve?: string;
}

/** Node locks an RSA key while it decrypts, so there is a copy for each thread of its pool. */
const RSA_COPIES = 4;

/** A key that has been read and checked. None of its members gives out a secret's bytes. */
export class LoadedKey<T extends KeyType = KeyType> implements Key {
  readonly type: T;
  readonly keyId: string;
  readonly isPrivate: boolean;
  readonly #parts: KeyParts<T>;
  readonly #x25519: LoadedKey | undefined;
  readonly #imported = new Map<string, Promise<CryptoKey>>();
  #decryptions = 0;

  constructor(parts: KeyParts<T>, keyId: string, x25519: LoadedKey | undefined) {
    this.type = parts.type;
    this.keyId = keyId;
    this.isPrivate = parts.secret !== undefined;
    this.#parts = parts;
    this.#x25519 = x25519;
    Object.freeze(parts.publicJwk);
    Object.freeze(this);
  }

  get recipientId(): string | undefined {
    return this.#formFor('encrypt')?.keyId;
  }

  get publicJwk(): PublicJwks[T] {
    return this.#parts.publicJwk;
  }

  get validity(): Validity {
    return { ...this.#parts.validity };
  }

  /** Whether the key has a form for this job. */
  serves(purpose: Purpose): boolean {
    return this.#formFor(purpose) !== undefined;
  }

  /** How the key is outside its validity at this moment, such as "expired at …", if it is. */
  lapse(): string | undefined {
    const { after = -Infinity, before = Infinity } = this.validity;
    const now = Math.floor(Date.now() / 1000) * 1000;
    if (now < after) return `is not valid until ${new Date(after).toISOString()}`;
    return now > before ? `expired at ${new Date(before).toISOString()}` : undefined;
  }

  /**
   * The key in the form that does what `option` needs of it.
   *
   * @throws `INVALID_KEY` if it has no such form.
   */
  forUse<P extends Purpose>(option: string, purpose: P, half: 'public' | 'private') {
    const key = this.#formFor(purpose);
    if (!key) throw wrongPurpose(option, purpose, this.type);
    // A sender's key is checked for each package instead: a list may be read long before its time.
    const lapse = purpose === 'encrypt' && this.lapse();
    if (lapse) throw unsuitableKey(`This key ${lapse}. Ask its owner for the current one.`);
    if (half === 'public' || this.isPrivate) return key;
    throw invalidKey(
      `"${option}" needs a private key; this is a public key. Use its private half (NAME.key).`,
    );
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

  #formFor<P extends Purpose>(purpose: P): LoadedKey<TypeFor<P>> | undefined {
    const serves = (key: LoadedKey | undefined): key is LoadedKey<TypeFor<P>> =>
      key !== undefined && TRAITS[key.type][purpose] && (key.#parts.purpose ?? purpose) === purpose;
    return [this, this.#x25519].find(serves);
  }

  #once(slot: 'public' | number, { name, hash }: ImportAlgorithm, load: () => Promise<CryptoKey>) {
    const id = [slot, name, hash].join();
    const key = this.#imported.get(id) ?? load();
    this.#imported.set(id, key);
    return key;
  }
}

/** The private or shared key, as a `CryptoKey` that cannot be exported. */
export async function importSecret(
  { secret }: KeyParts,
  algorithm: ImportAlgorithm,
  usages: KeyUsage[],
): Promise<CryptoKey> {
  if (!secret) throw invalidKey('This is a public key. Use its private half (NAME.key).');
  if ('bytes' in secret) {
    return crypto.subtle.importKey(secret.format, secret.bytes, algorithm, false, usages);
  }
  const { name, hash }: { name: string; hash?: KeyAlgorithm } = secret.handle.algorithm;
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

/** A JWK's member, as bytes. */
export function member(jwk: object, name: string): Bytes {
  const text: unknown = Reflect.get(jwk, name);
  // A character that is not ASCII has become a space. Base64 would skip it, and give another number.
  if (typeof text !== 'string' || text === '' || text.trim().includes(' ')) throw damagedKey();
  return decodeBase64(text);
}

/** @throws `INVALID_KEY` unless the text is base64. */
export function decodeBase64(text: string): Bytes {
  try {
    return fromBase64(text);
  } catch (error) {
    throw damagedKey(error);
  }
}

/**
 * The refusals that a caller can act on: a sound key that cannot do the job or stands on a
 * malformed line, and a key that is encrypted. All share one code, so {@link reasonOf} tells them apart.
 */
type Reason = 'unsuitable' | 'malformed-line' | 'needs-passphrase' | 'wrong-passphrase';

const reasons = new WeakMap<object, Reason | undefined>();

/** Why a key was refused, where that is one of the reasons above. */
export function reasonOf(error: unknown): Reason | undefined {
  return error instanceof Error ? reasons.get(error) : undefined;
}

/** An `INVALID_KEY`. No message repeats its input, which may be a secret. */
export function invalidKey(
  message: string,
  { reason, cause }: { reason?: Reason | undefined; cause?: unknown } = {},
): SealpackError {
  const error = fault('INVALID_KEY', message, cause === undefined ? undefined : { cause });
  reasons.set(error, reason);
  return error;
}

/** The same refusal, with the file or line that it is about. Any other error stays as it is. */
export function refusalAt<E>(place: string | undefined, error: E): E | SealpackError {
  if (place === undefined || !(error instanceof SealpackError)) return error;
  return invalidKey(`${place}: ${error.message}`, { reason: reasonOf(error), cause: error });
}

export function unsuitableKey(message: string): SealpackError {
  return invalidKey(message, { reason: 'unsuitable' });
}

export function unsupportedKey(kind: string): SealpackError {
  return unsuitableKey(
    `This is ${kind}, which sealpack cannot use. It takes RSA, X25519, P-256, Ed25519, ` +
      'MLKEM768-X25519 and 256-bit AES keys. Make one with "sealpack keygen".',
  );
}

export function damagedKey(cause?: unknown): SealpackError {
  return invalidKey('This key is damaged or cut short. Copy it again, whole.', { cause });
}

/** Rethrows what a primitive said of a key, and blames the key only where it can be at fault. */
export function failedWith(type: KeyType): (cause: unknown) => never {
  return (cause) => {
    if (isCausedBy(cause, 'TypeError')) throw cause;
    if (!isCausedBy(cause, 'NotSupportedError')) throw damagedKey(cause);
    throw invalidKey(`This browser lacks ${type} keys. Update it.`, { cause });
  };
}

function wrongPurpose(option: string, purpose: Purpose, type: KeyType): SealpackError {
  const [wanted, got, rightType] =
    purpose === 'sign'
      ? ['a signing', 'an encryption', 'ed25519']
      : ['an encryption', 'a signing', 'x25519'];
  return unsuitableKey(
    `"${option}" needs ${wanted} key; this ${type} key is ${got} key. ` +
      `Make one with "sealpack keygen --type ${rightType}".`,
  );
}
