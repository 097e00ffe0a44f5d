// The lengths of a body and its parts. Every offset follows from them.
import { fault, type SealpackError } from '../errors.js';
import type { Header } from '../types.js';
import { checkLimit, type AllLimits } from './limits.js';

export const CHUNK_LENGTH = 16384;
export const TAG_LENGTH = 16;
export const SEALED_CHUNK_LENGTH = CHUNK_LENGTH + TAG_LENGTH;
export const SEGMENT_CHUNKS = 32;
export const SEGMENT_SIGNATURE_LENGTH = 64;
export const MAX_CHUNKS = 2 ** 38;
export const MAX_SIZE = MAX_CHUNKS * CHUNK_LENGTH - 1;

/**
 * How a body is cut. A unit is what is verified as one: a chunk, or in a signed package a segment.
 * The last unit is always shorter than the others.
 */
export interface Layout {
  readonly plainUnit: number;
  readonly sealedUnit: number;
  readonly signatureLength: number;
}

const UNSIGNED: Layout = {
  plainUnit: CHUNK_LENGTH,
  sealedUnit: SEALED_CHUNK_LENGTH,
  signatureLength: 0,
};

const SIGNED: Layout = {
  plainUnit: SEGMENT_CHUNKS * CHUNK_LENGTH,
  sealedUnit: SEGMENT_CHUNKS * SEALED_CHUNK_LENGTH + SEGMENT_SIGNATURE_LENGTH,
  signatureLength: SEGMENT_SIGNATURE_LENGTH,
};

export function layoutOf(isSigned: boolean): Layout {
  return isSigned ? SIGNED : UNSIGNED;
}

/** The length of the body that holds `size` bytes of plaintext. */
export function bodyLength(layout: Layout, size: number): number {
  const chunks = Math.floor(size / CHUNK_LENGTH) + 1;
  const units = Math.floor(size / layout.plainUnit) + 1;
  return size + chunks * TAG_LENGTH + units * layout.signatureLength;
}

/** The inverse of {@link bodyLength}; undefined for a length that no body has. */
export function plaintextSize(layout: Layout, length: number): number | undefined {
  const lastUnit = (length % layout.sealedUnit) - layout.signatureLength;
  const lastChunk = (lastUnit % SEALED_CHUNK_LENGTH) - TAG_LENGTH;
  if (lastChunk < 0) return undefined;
  return (
    Math.floor(length / layout.sealedUnit) * layout.plainUnit +
    Math.floor(lastUnit / SEALED_CHUNK_LENGTH) * CHUNK_LENGTH +
    lastChunk
  );
}

/** The error for a package that goes on past its declared size. */
export function bytesAfterEnd({ packageSize }: Header<unknown>): SealpackError {
  return fault(
    'SIZE_MISMATCH',
    `More bytes follow the package's declared end, at byte ${packageSize}. Get a new copy.`,
  );
}

/** The plaintext's size in a package of this length. Throws if its header rules that length out. */
export function checkPackageLength(
  header: Header<unknown>,
  length: number,
  limits: AllLimits,
): number {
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
