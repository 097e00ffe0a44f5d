import { toHex, toNumber } from '../util/bytes.js';
import { bitLength, isRsaExponent, MAX_RSA_BITS, MIN_RSA_BITS } from '../format/sender.js';
import { damagedKey, invalidKey, member, type Jwk } from './key.js';

export function rsaBits(jwk: Jwk): number {
  return bitLength(member(jwk, 'n'));
}

export function checkRsa(jwk: Jwk): void {
  const bits = rsaBits(jwk);
  if (bits < MIN_RSA_BITS || bits > MAX_RSA_BITS) {
    throw invalidKey(
      `An RSA key needs ${MIN_RSA_BITS} to ${MAX_RSA_BITS} bits; this one has ${bits}. ` +
        'Make one with "sealpack keygen".',
    );
  }
  if (!isRsaExponent(toNumber(member(jwk, 'e')))) {
    throw invalidKey('This RSA key has an unsafe exponent. Make one with "sealpack keygen".');
  }
  if ('d' in jwk && !halvesMatch(jwk)) throw damagedKey();
}

/** Node imports any numbers. Sealing to a private key that is damaged would lose the content. */
function halvesMatch(jwk: Jwk): boolean {
  const number = (name: string) => BigInt(`0x0${toHex(member(jwk, name))}`);
  const fits = (prime: bigint, exponents: bigint[]) =>
    prime > 2n &&
    number('n') % prime === 0n &&
    exponents.every((exponent) => (exponent * number('e')) % (prime - 1n) === 1n);
  const [p, q, d, qi] = [number('p'), number('q'), number('d'), number('qi')];
  return fits(p, [d, number('dp')]) && fits(q, [d, number('dq')]) && qi < p && (qi * q) % p === 1n;
}
