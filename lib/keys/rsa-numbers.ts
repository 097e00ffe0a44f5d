import { bitLength, isRsaExponent, MAX_RSA_BITS, MIN_RSA_BITS } from '../format/sender.js';
import { toHex, toNumber, type Bytes } from '../util/bytes.js';
import { damagedKey, invalidKey, member, unsuitableKey } from './key.js';

export function rsaBits(jwk: object): number {
  return bitLength(member(jwk, 'n'));
}

/** @throws `INVALID_KEY` for a key that is weak, too large, or at odds with itself. */
export function checkRsa(jwk: JsonWebKey): void {
  const bits = rsaBits(jwk);
  if (bits < MIN_RSA_BITS || bits > MAX_RSA_BITS) {
    throw unsuitableKey(
      `An RSA key needs ${MIN_RSA_BITS} to ${MAX_RSA_BITS} bits; this one has ${bits}. ` +
        'Make one with "sealpack keygen".',
    );
  }
  if (!isRsaExponent(toNumber(member(jwk, 'e')))) {
    throw invalidKey('This RSA key has an unsafe exponent. Make one with "sealpack keygen".');
  }
  if (jwk.d !== undefined && !halvesMatch(jwk)) throw damagedKey();
}

/** `d` modulo `prime - 1`, which PKCS#1 stores and OpenSSH leaves out. */
export function crtExponent(d: Bytes, prime: Bytes): Bytes {
  if (toBigInt(prime) < 3n) throw damagedKey();
  const hex = (toBigInt(d) % (toBigInt(prime) - 1n)).toString(16).padStart(2 * prime.length, '0');
  return prime.map((_, index) => parseInt(hex.slice(2 * index, 2 * index + 2), 16));
}

/** Of a big-endian unsigned integer. */
export function toBigInt(bytes: Bytes): bigint {
  return BigInt(`0x0${toHex(bytes)}`);
}

/** Node imports any numbers. Sealing to a private key that is damaged would lose the content. */
function halvesMatch(jwk: JsonWebKey): boolean {
  const number = (name: string) => toBigInt(member(jwk, name));
  const fits = (prime: bigint, exponents: bigint[]) =>
    prime > 2n &&
    number('n') % prime === 0n &&
    exponents.every((exponent) => (exponent * number('e')) % (prime - 1n) === 1n);
  const [p, q, d, qi] = [number('p'), number('q'), number('d'), number('qi')];
  return fits(p, [d, number('dp')]) && fits(q, [d, number('dq')]) && qi < p && (qi * q) % p === 1n;
}
