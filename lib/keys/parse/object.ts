import { isRecord } from '../../util/arguments.js';
import { invalidKey, unsupportedKey, type KeyContext, type KeyParts } from '../key.js';
import { readDer } from './der-key.js';
import type { FoundKey } from './found-key.js';
import { importShared } from './import.js';
import { findInJwks, isSet } from './jwk.js';

/** Node's class, by its shape: a browser cannot import it. */
interface KeyObject {
  readonly type: 'secret' | 'public' | 'private';
  export(options?: { type: string; format: 'der' }): Uint8Array;
}

// Browsers and Node add this as they take up the newer WebCrypto algorithms.
interface ModernSubtle {
  getPublicKey?(key: CryptoKey, usages: KeyUsage[]): Promise<CryptoKey>;
}

const SIGNATURE_NAMES = ['ECDSA', 'RSA-PSS', 'RSASSA-PKCS1-v1_5', 'Ed25519'];

const PAIR = 'This is a key pair. Pass its publicKey or its privateKey.';

/** The objects that are passed for a key by mistake, each by a member that gives it away. */
const MISTAKES = [
  ['publicKey', PAIR],
  ['privateKey', PAIR],
  ['then', 'This is a promise, not a key. Await it first.'],
  ['arrayBuffer', 'This is a file or a response, not a key. Pass its await arrayBuffer().'],
  ['href', 'This is a URL, not a key. Pass the content: await readFile(url).'],
  ['passphrase', 'This object is not a key. Read it with loadKey(key, { passphrase }).'],
] as const;

/** Finds the keys of a JWK or a JWK set, or that of a `KeyObject`, a `CryptoKey` or a pair. */
export function findInObject(input: object): FoundKey[] {
  if (isSet(input) || Reflect.get(input, 'kty') !== undefined) return findInJwks([input]);
  return [{ read: (context) => readObject(input, context) }];
}

async function readObject(input: object, context: KeyContext): Promise<KeyParts> {
  if (isCryptoKey(input)) return readCryptoKey(input, undefined, context);
  const { publicKey, privateKey }: { publicKey?: unknown; privateKey?: unknown } = input;
  if (isCryptoKey(privateKey) && isCryptoKey(publicKey)) {
    return readCryptoKey(privateKey, publicKey, context);
  }
  if (isKeyObject(input)) return readKeyObject(input, context);
  const [, message] = MISTAKES.find(([name]) => name in input) ?? [];
  throw invalidKey(
    message ?? 'This object is not a key. Pass PEM, DER, a JWK, a KeyObject or a CryptoKey.',
  );
}

function isCryptoKey(value: unknown): value is CryptoKey {
  return isRecord(value) && Reflect.get(value, Symbol.toStringTag) === 'CryptoKey';
}

function isKeyObject(value: object): value is KeyObject {
  return typeof Reflect.get(value, 'export') === 'function';
}

async function readKeyObject(key: KeyObject, context: KeyContext): Promise<KeyParts> {
  if (key.type === 'secret') return importShared(new Uint8Array(key.export()));
  const der = key.export({ type: key.type === 'public' ? 'spki' : 'pkcs8', format: 'der' });
  return readDer(new Uint8Array(der), context);
}

async function readCryptoKey(
  key: CryptoKey,
  publicHalf: CryptoKey | undefined,
  context: KeyContext,
): Promise<KeyParts> {
  if (key.type === 'secret') return readSecretCryptoKey(key);
  const purpose = SIGNATURE_NAMES.includes(key.algorithm.name) ? 'sign' : 'encrypt';
  if (key.extractable) {
    const der = await crypto.subtle.exportKey(key.type === 'public' ? 'spki' : 'pkcs8', key);
    return { ...(await readDer(new Uint8Array(der), context)), purpose };
  }
  if (key.type === 'public') {
    throw invalidKey('This public CryptoKey cannot be exported. Import it as extractable.');
  }

  const half = publicHalf ?? (await (crypto.subtle as ModernSubtle).getPublicKey?.(key, []));
  const spki = half ? undefined : context.backend.publicHalf?.(key);
  const parts = half
    ? await readCryptoKey(half, undefined, context)
    : spki && (await readDer(spki, context));
  if (!parts) {
    throw invalidKey('This CryptoKey cannot be exported. Pass the whole CryptoKeyPair instead.');
  }
  return { ...parts, purpose, secret: { handle: key } };
}

async function readSecretCryptoKey(key: CryptoKey): Promise<KeyParts> {
  if (key.extractable)
    return importShared(new Uint8Array(await crypto.subtle.exportKey('raw', key)));
  const { length } = key.algorithm as AesKeyAlgorithm;
  if (length !== 256) throw unsupportedKey('a shared key that is not 256 bits long');
  return { type: 'aes-kw', publicJwk: { kty: 'oct' }, secret: { handle: key } };
}
