import type { Metadata } from '../types.js';

/** Nothing in it is authenticated: anyone with the public key can make a classic file. */
export interface ClassicHeader {
  readonly flag: string;
  readonly headerLength: number;
  /** The JSON fields other than `key`, `iv` and `tag`. */
  readonly privateMetadata: Metadata;
}
