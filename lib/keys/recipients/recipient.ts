import type { Bytes } from '../../util/bytes.js';
import type { LoadedKey } from '../key.js';

/** One way to wrap a file key. */
export interface RecipientType {
  wrap(key: LoadedKey, fileKey: Bytes): Promise<Bytes>;
  /** Undefined where `wrapped` is damaged. Throws only for a fault of `key`. */
  unwrap(key: LoadedKey, wrapped: Bytes): Promise<Bytes | undefined>;
}

/** Someone to seal a package for. */
export interface Recipient {
  readonly type: string;
  readonly keyId: string;
  wrap(fileKey: Bytes, signal: AbortSignal | undefined): Promise<Bytes>;
}

/** Something to open a package with. */
export interface Unwrapper {
  readonly type: string;
  readonly keyId: string;
  unwrap(wrapped: Bytes, signal: AbortSignal | undefined): Promise<Bytes | undefined>;
}

/** The outcome of a decryption, with every kind of failure made the same. */
export function orUndefined(result: Promise<ArrayBuffer | Uint8Array>): Promise<Bytes | undefined> {
  return result.then(
    (bytes) => new Uint8Array(bytes),
    () => undefined,
  );
}
