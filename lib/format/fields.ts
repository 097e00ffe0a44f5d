import { fault, type SealpackError } from '../errors.js';
import { concat, toNumber, uint, type Bytes } from '../util/bytes.js';

export function malformed(cause: string): SealpackError {
  return fault('MALFORMED_HEADER', `The package's header is damaged: ${cause}. Get a new copy.`);
}

/** A length of `width` bytes, then the content. */
export function vector(content: Uint8Array, width: number): Bytes {
  return concat([uint(content.length, width), content]);
}

/** Reads a header's fields in order, and never past the end. */
export class FieldReader {
  readonly #bytes: Bytes;
  offset: number;

  constructor(bytes: Bytes, offset = 0) {
    this.#bytes = bytes;
    this.offset = offset;
  }

  bytes(length: number): Bytes {
    if (length > this.#bytes.length - this.offset) throw malformed('a field runs past its end');
    return this.#bytes.subarray(this.offset, (this.offset += length));
  }

  uint(width: number): number {
    return toNumber(this.bytes(width));
  }

  vector(width: number): Bytes {
    return this.bytes(this.uint(width));
  }

  end(): void {
    if (this.offset !== this.#bytes.length) throw malformed('bytes follow its last field');
  }
}
