import { toBase64url, type Bytes } from '../../util/bytes.js';
import { isRecord } from '../../util/arguments.js';
import {
  damagedKey,
  invalidKey,
  member,
  unsupportedKey,
  type Jwk,
  type KeyParts,
  type Purpose,
} from '../key.js';
import { severalKeys } from './pem.js';
import { MLKEM_ALG, readMlkemJwk } from '../recipients/mlkem768x25519.js';
import { checkRsa } from '../rsa-numbers.js';

interface TypeInfo {
  readonly algorithm: { name: string; hash?: string; namedCurve?: string };
  readonly publicUsages: KeyUsage[];
  readonly privateUsages: KeyUsage[];
  /** In the thumbprint's order. */
  readonly publicMembers: readonly string[];
  readonly purpose?: Purpose;
}

/** How to get each type through WebCrypto. The algorithm does not bind a key's later use. */
export const WEB_CRYPTO_TYPES = {
  rsa: {
    algorithm: { name: 'RSA-OAEP', hash: 'SHA-256' },
    publicUsages: ['encrypt'],
    privateUsages: ['decrypt'],
    publicMembers: ['e', 'kty', 'n'],
  },
  p256: {
    algorithm: { name: 'ECDH', namedCurve: 'P-256' },
    publicUsages: [],
    privateUsages: ['deriveBits'],
    publicMembers: ['crv', 'kty', 'x', 'y'],
  },
  x25519: {
    algorithm: { name: 'X25519' },
    publicUsages: [],
    privateUsages: ['deriveBits'],
    publicMembers: ['crv', 'kty', 'x'],
    purpose: 'encrypt',
  },
  ed25519: {
    algorithm: { name: 'Ed25519' },
    publicUsages: ['verify'],
    privateUsages: ['sign'],
    publicMembers: ['crv', 'kty', 'x'],
    purpose: 'sign',
  },
} satisfies Record<string, TypeInfo>;

export type WebCryptoType = keyof typeof WEB_CRYPTO_TYPES;

const PRIVATE_MEMBERS = ['d', 'p', 'q', 'dp', 'dq', 'qi'];
const CURVES = new Map<unknown, WebCryptoType>([
  ['P-256', 'p256'],
  ['X25519', 'x25519'],
  ['Ed25519', 'ed25519'],
]);

/** Reads a JWK, or a JWK Set that has one key. */
export async function readJwk(jwk: unknown): Promise<KeyParts> {
  if (!isRecord(jwk)) throw damagedKey();
  if (Array.isArray(jwk.keys)) {
    if (jwk.keys.length !== 1) throw severalKeys(jwk.keys.length);
    const [only] = jwk.keys as unknown[];
    return readJwk(isRecord(only) ? { ...only, keys: undefined } : only);
  }
  if (jwk.kty === 'oct') return sharedKey(member(jwk, 'k'));
  if (jwk.kty === 'AKP' && jwk.alg === MLKEM_ALG) {
    const seed = jwk.priv === undefined ? undefined : member(jwk, 'priv');
    return readMlkemJwk(member(jwk, 'pub'), seed);
  }

  const type = jwk.kty === 'RSA' ? 'rsa' : CURVES.get(jwk.crv);
  if (!type) throw unsupportedKey('a JWK of another type or curve');
  const members = [...WEB_CRYPTO_TYPES[type].publicMembers, ...PRIVATE_MEMBERS];
  return normalise(type, { jwk: pick(jwk, members) }, purposeOf(jwk));
}

export function sharedKey(bytes: Bytes): KeyParts {
  if (bytes.length !== 32) throw unsupportedKey(`a shared key of ${bytes.length * 8} bits`);
  const secret = { jwk: { kty: 'oct', k: toBase64url(bytes) } };
  return { type: 'aes-kw', publicJwk: {}, secret, purpose: 'encrypt' };
}

/** Takes a key through WebCrypto and back, which checks it and gives each member one spelling. */
export async function normalise(
  type: WebCryptoType,
  source: { jwk: Jwk } | { spki: Bytes } | { pkcs8: Bytes },
  purpose: Purpose | undefined,
): Promise<KeyParts> {
  const info: TypeInfo = WEB_CRYPTO_TYPES[type];
  const isPrivate = 'pkcs8' in source || ('jwk' in source && 'd' in source.jwk);
  const rest = [info.algorithm, true, isPrivate ? info.privateUsages : info.publicUsages] as const;
  let jwk: JsonWebKey;
  try {
    const key = await ('jwk' in source
      ? crypto.subtle.importKey('jwk', source.jwk, ...rest)
      : 'spki' in source
        ? crypto.subtle.importKey('spki', source.spki, ...rest)
        : crypto.subtle.importKey('pkcs8', source.pkcs8, ...rest));
    jwk = await crypto.subtle.exportKey('jwk', key);
  } catch (error) {
    const isMissing = (error as Error).name === 'NotSupportedError';
    throw isMissing ? invalidKey(`This browser lacks ${type} keys. Update it.`) : damagedKey();
  }

  const publicJwk = pick(jwk, info.publicMembers);
  const whole = { ...publicJwk, ...pick(jwk, PRIVATE_MEMBERS) };
  if (type === 'rsa') checkRsa(whole);
  // PKCS#8 is kept because a JWK loses an RSA key's third prime.
  const secret = isPrivate ? { ...source, jwk: whole } : undefined;
  return { type, publicJwk, secret, purpose: info.purpose ?? purpose };
}

function purposeOf({ use, key_ops: operations }: Record<string, unknown>): Purpose | undefined {
  const uses: unknown[] = [use, operations].flat();
  const signs = ['sig', 'sign', 'verify'].some((name) => uses.includes(name));
  const encrypts = ['enc', 'encrypt', 'decrypt', 'deriveBits'].some((name) => uses.includes(name));
  if (signs === encrypts) return undefined;
  return signs ? 'sign' : 'encrypt';
}

function pick(jwk: object, names: readonly string[]): Jwk {
  const values = jwk as Record<string, unknown>;
  const present = names.filter((name) => typeof values[name] === 'string');
  return Object.fromEntries(present.map((name) => [name, values[name] as string]));
}
