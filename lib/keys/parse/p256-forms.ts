// The rare spellings of a P-256 key. They need the curve library, so this file is loaded on demand.
import { p256 } from '@noble/curves/nist.js';
import { toHex, type Bytes } from '../../util/bytes.js';
import { damagedKey } from '../key.js';
import { toBigInt } from '../rsa-numbers.js';
import { child, type Element } from './der.js';

/** The uncompressed form of a point, or else the point that belongs to a private scalar. */
export function uncompressedPoint(point: Bytes | undefined, scalar: Bytes | undefined): Bytes {
  try {
    // The hybrid form is the uncompressed one with another first byte.
    const isHybrid = point?.[0] === 6 || point?.[0] === 7;
    if (point) return p256.Point.fromBytes(isHybrid ? point.with(0, 4) : point).toBytes(false);
    if (scalar) return p256.getPublicKey(scalar, false);
  } catch (error) {
    throw damagedKey(error);
  }
  throw damagedKey();
}

/** Whether explicit parameters (SEC 1, C.2) spell out P-256, its base point included. */
export function isP256(parameters: Element): boolean {
  const { p, a, b, n } = p256.Point.CURVE();
  const [field, curve] = [child(parameters, 1), child(parameters, 2)];
  const numbers = [child(field, 1), child(curve, 0), child(curve, 1), child(parameters, 4)];
  return (
    numbers.every(({ content }, index) => toBigInt(content) === [p, a, b, n][index]) &&
    toHex(uncompressedPoint(child(parameters, 3).content, undefined)) ===
      p256.Point.BASE.toHex(false)
  );
}
