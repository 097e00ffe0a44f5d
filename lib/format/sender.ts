import { fault } from '../errors.js';
import {
  concat,
  fromBase64,
  toBase64url,
  toHex,
  toNumber,
  uint,
  type Bytes,
} from '../util/bytes.js';
import { malformed, vector, type FieldReader } from './fields.js';

/** The members of a public JWK that its thumbprint covers, in the thumbprint's order. */
export type SenderJwk =
  | { crv: 'Ed25519'; kty: 'OKP'; x: string }
  | { crv: 'P-256'; kty: 'EC'; x: string; y: string }
  | { e: string; kty: 'RSA'; n: string };

export interface Sender {
  readonly jwk: SenderJwk;
  readonly oneTimeKey: Bytes;
}

const [UNSIGNED, ED25519, P256, RSA] = [0, 1, 2, 3];
const UNCOMPRESSED_POINT = 4;

export const MIN_RSA_BITS = 2048;
export const MAX_RSA_BITS = 8192;

/** Of a big-endian integer with no leading zero byte. */
export function bitLength(integer: Bytes): number {
  return integer.length * 8 - (Math.clz32(integer[0] ?? 0) - 24);
}

export function isRsaExponent(exponent: number): boolean {
  return exponent >= 3 && exponent < 2 ** 32 && exponent % 2 === 1;
}

const FIELD_PRIME = 2n ** 255n - 19n;
/** With its negative, the `y` of Ed25519's four points of order 8. */
const ORDER_8_Y = 0x5fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n;

/**
 * Whether an Ed25519 public key, in any encoding, is one of the eight points under which a
 * signature can be made with no secret. WebCrypto may accept them.
 */
export function hasSmallOrder(key: Bytes): boolean {
  const y =
    BigInt.asUintN(255, BigInt(`0x0${toHex(Uint8Array.from(key).reverse())}`)) % FIELD_PRIME;
  return [0n, 1n, ORDER_8_Y].some((small) => y === small || y === FIELD_PRIME - small);
}

export function signatureLength(sender: Sender | undefined): number {
  if (!sender) return 0;
  return sender.jwk.kty === 'RSA' ? fromBase64(sender.jwk.n).length : 64;
}

export function encodeSender(sender: Sender | undefined): Bytes {
  if (!sender) return uint(UNSIGNED, 1);
  const [type, ...key] = encodeKey(sender.jwk);
  return concat([uint(type, 1), vector(concat(key), 2), sender.oneTimeKey]);
}

function encodeKey(jwk: SenderJwk): [number, ...Bytes[]] {
  switch (jwk.kty) {
    case 'OKP':
      return [ED25519, fromBase64(jwk.x)];
    case 'EC':
      return [P256, uint(UNCOMPRESSED_POINT, 1), fromBase64(jwk.x), fromBase64(jwk.y)];
    case 'RSA':
      return [RSA, uint(toNumber(fromBase64(jwk.e)), 4), fromBase64(jwk.n)];
  }
}

export function decodeSender(fields: FieldReader): Sender | undefined {
  const type = fields.uint(1);
  if (type === UNSIGNED) return undefined;
  if (type > RSA) {
    throw fault(
      'UNSUPPORTED_VERSION',
      `This package is signed with a key of unknown type ${type}. Update sealpack.`,
    );
  }
  const jwk = decodeKey(type, fields.vector(2));
  if (!jwk) throw malformed("the sender's key has the wrong size or shape");
  const oneTimeKey = fields.bytes(32);
  if (hasSmallOrder(oneTimeKey) || (jwk.kty === 'OKP' && hasSmallOrder(fromBase64(jwk.x)))) {
    throw malformed('it has an Ed25519 key of small order');
  }
  return { jwk, oneTimeKey };
}

function decodeKey(type: number, key: Bytes): SenderJwk | undefined {
  const part = (start: number, end?: number) => toBase64url(key.subarray(start, end));
  if (type === ED25519) {
    return key.length === 32 ? { crv: 'Ed25519', kty: 'OKP', x: part(0) } : undefined;
  }
  if (type === P256) {
    const isPoint = key.length === 65 && key[0] === UNCOMPRESSED_POINT;
    return isPoint ? { crv: 'P-256', kty: 'EC', x: part(1, 33), y: part(33) } : undefined;
  }
  const bits = bitLength(key.subarray(4));
  if (key[4] === 0 || bits < MIN_RSA_BITS || bits > MAX_RSA_BITS) return undefined;
  if (!isRsaExponent(toNumber(key.subarray(0, 4)))) return undefined;
  return { e: part(key.findIndex(Boolean), 4), kty: 'RSA', n: part(4) };
}
