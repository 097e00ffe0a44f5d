// The last step of every parser. A key's numbers become plain SPKI or PKCS#8, the spelling that all
// platforms read alike, and go through WebCrypto and back. That checks them, and gives each member
// of the public JWK one form.
import { hasSmallOrder } from '../../format/sender.js';
import { concat, toBase64url, uint, type Bytes } from '../../util/bytes.js';
import {
  damagedKey,
  failedWith,
  invalidKey,
  unsupportedKey,
  type KeyParts,
  type PublicJwks,
} from '../key.js';
import { checkRsa } from '../rsa-numbers.js';
import {
  bitString,
  encode,
  integer,
  NULL,
  objectId,
  OCTET_STRING,
  sequence,
  TAGGED_1,
  withoutZeros,
} from './der.js';

export const OIDS = {
  rsa: '2a864886f70d010101',
  ellipticCurve: '2a8648ce3d0201',
  p256: '2a8648ce3d030107',
  x25519: '2b656e',
  ed25519: '2b6570',
};

export type WebCryptoType = 'rsa' | 'p256' | 'x25519' | 'ed25519';

interface WebCryptoForm<T extends WebCryptoType> {
  readonly algorithm: { name: string; hash?: string; namedCurve?: string };
  readonly publicUsages: KeyUsage[];
  readonly privateUsages: KeyUsage[];
  /** The content of its AlgorithmIdentifier. */
  readonly identifier: () => Bytes[];
  readonly publicJwk: (members: Record<'e' | 'n' | 'x' | 'y', string>) => PublicJwks[T];
}

/** How to get each type through WebCrypto. The algorithm does not bind a key's later use. */
export const WEB_CRYPTO_FORMS: { [T in WebCryptoType]: WebCryptoForm<T> } = {
  rsa: {
    algorithm: { name: 'RSA-OAEP', hash: 'SHA-256' },
    publicUsages: ['encrypt'],
    privateUsages: ['decrypt'],
    identifier: () => [objectId(OIDS.rsa), encode(NULL)],
    publicJwk: ({ e, n }) => ({ e, kty: 'RSA', n }),
  },
  p256: {
    algorithm: { name: 'ECDH', namedCurve: 'P-256' },
    publicUsages: [],
    privateUsages: ['deriveBits'],
    identifier: () => [objectId(OIDS.ellipticCurve), objectId(OIDS.p256)],
    publicJwk: ({ x, y }) => ({ crv: 'P-256', kty: 'EC', x, y }),
  },
  x25519: {
    algorithm: { name: 'X25519' },
    publicUsages: [],
    privateUsages: ['deriveBits'],
    identifier: () => [objectId(OIDS.x25519)],
    publicJwk: ({ x }) => ({ crv: 'X25519', kty: 'OKP', x }),
  },
  ed25519: {
    algorithm: { name: 'Ed25519' },
    publicUsages: ['verify'],
    privateUsages: ['sign'],
    identifier: () => [objectId(OIDS.ed25519)],
    publicJwk: ({ x }) => ({ crv: 'Ed25519', kty: 'OKP', x }),
  },
};

/** A private RSA key's numbers under their JWK names, in the order of PKCS#1. */
export const RSA_NUMBERS = ['n', 'e', 'd', 'p', 'q', 'dp', 'dq', 'qi'] as const;

/** From `n` and `e`, or from all of {@link RSA_NUMBERS}. */
export function importRsa(numbers: readonly Bytes[]): Promise<KeyParts> {
  const integers = numbers.map(integer);
  return numbers.length === 2
    ? importPublic('rsa', sequence(...integers))
    : importPrivate('rsa', sequence(integer(uint(0, 1)), ...integers));
}

/** From a point in any form of SEC 1, a private scalar, or both. */
export async function importP256(point: Bytes | undefined, scalar?: Bytes): Promise<KeyParts> {
  const d = scalar && fieldElement(scalar);
  const isPlain = point?.length === 65 && point[0] === 4;
  // Firefox reads no other form.
  const plain = isPlain ? point : (await import('./p256-forms.js')).uncompressedPoint(point, d);
  if (!d) return importPublic('p256', plain);
  const publicKey = encode(TAGGED_1, bitString(plain));
  return importPrivate('p256', sequence(integer(uint(1, 1)), encode(OCTET_STRING, d), publicKey));
}

/** A number of P-256 in 32 bytes. Some writers drop a leading zero, and others add one. */
export function fieldElement(number: Bytes): Bytes {
  if (withoutZeros(number).length > 32) throw damagedKey();
  return concat([new Uint8Array(32), number]).slice(-32);
}

/** From the 32 bytes of a public key, of a private key, or of both, which must then match. */
export async function importCurve25519(
  type: 'x25519' | 'ed25519',
  publicKey: Bytes | undefined,
  privateKey?: Bytes,
): Promise<KeyParts> {
  if (!privateKey) {
    if (publicKey?.length !== 32) throw damagedKey();
    return importPublic(type, publicKey);
  }
  const parts = await importPrivate(type, encode(OCTET_STRING, privateKey));
  if (publicKey && toBase64url(publicKey) !== parts.publicJwk.x) throw damagedKey();
  return parts;
}

/** From the bytes of an AES-256 key. */
export function importShared(bytes: Bytes): KeyParts {
  if (bytes.length !== 32) throw unsupportedKey(`a shared key of ${bytes.length * 8} bits`);
  return { type: 'aes-kw', publicJwk: { kty: 'oct' }, secret: { format: 'raw', bytes } };
}

/** From the `subjectPublicKey` of an SPKI. */
export async function importPublic<T extends WebCryptoType>(type: T, key: Bytes) {
  if (type === 'ed25519' && hasSmallOrder(key)) {
    throw invalidKey(
      'This Ed25519 key is all zeros or another point of small order, under which anyone can ' +
        "sign. Use the sender's real key.",
    );
  }
  // WebKitGTK refuses the SPKI of a 25519 key that starts with a zero byte.
  if (type === 'x25519' || type === 'ed25519') return importBytes(type, 'raw', key);
  const spki = sequence(sequence(...WEB_CRYPTO_FORMS[type].identifier()), bitString(key));
  return importBytes(type, 'spki', spki);
}

/** From the `privateKey` of a PKCS#8. */
export function importPrivate<T extends WebCryptoType>(type: T, key: Bytes) {
  const identifier = sequence(...WEB_CRYPTO_FORMS[type].identifier());
  const pkcs8 = sequence(integer(uint(0, 1)), identifier, encode(OCTET_STRING, key));
  // WebKitGTK refuses a first byte of zero here too. X25519 ignores that byte's lowest bit.
  if (type === 'x25519' && pkcs8.at(-32) === 0) pkcs8[pkcs8.length - 32] = 1;
  return importBytes(type, 'pkcs8', pkcs8);
}

async function importBytes<T extends WebCryptoType>(
  type: T,
  format: 'raw' | 'spki' | 'pkcs8',
  bytes: Bytes,
): Promise<KeyParts<T>> {
  const { algorithm, publicUsages, privateUsages, publicJwk } = WEB_CRYPTO_FORMS[type];
  const jwk = await crypto.subtle
    .importKey(format, bytes, algorithm, true, format === 'pkcs8' ? privateUsages : publicUsages)
    .then((key) => crypto.subtle.exportKey('jwk', key))
    .catch(failedWith(type));
  if (type === 'rsa') checkRsa(jwk);
  return {
    type,
    publicJwk: publicJwk({ e: '', n: '', x: '', y: '', ...jwk }),
    secret: format === 'pkcs8' ? { format, bytes } : undefined,
  };
}
