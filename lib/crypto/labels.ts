import { utf8, type Bytes } from '../util/bytes.js';

/** A domain label: it keeps a key or a signature from serving any other purpose. */
export function label(purpose: string): Bytes {
  return utf8(`sealpack/v1/${purpose}`);
}
