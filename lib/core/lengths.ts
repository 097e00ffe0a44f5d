import { fault, type SealpackError } from '../errors.js';
import { checkLimit, type AllLimits } from '../format/limits.js';
import { layoutOf, plaintextSize } from '../format/offsets.js';
import type { Header } from '../types.js';

export function bytesAfterEnd({ packageSize }: Header): SealpackError {
  return fault(
    'SIZE_MISMATCH',
    `More bytes follow the package's declared end, at byte ${packageSize}. Get a new copy.`,
  );
}

/** The plaintext's size in a package of this length. Throws if its header rules that length out. */
export function checkPackageLength(header: Header, length: number, limits: AllLimits): number {
  const { packageSize, headerLength, signer } = header;
  if (length > (packageSize ?? length)) throw bytesAfterEnd(header);
  const size = plaintextSize(layoutOf(signer !== undefined), length - headerLength);
  if (size === undefined || length < (packageSize ?? length)) {
    const of = packageSize === undefined ? '' : ` of ${packageSize}`;
    throw fault('TRUNCATED', `The package ends early, at byte ${length}${of}. Get a new copy.`);
  }
  checkLimit(limits, 'maxSize', size);
  return size;
}
