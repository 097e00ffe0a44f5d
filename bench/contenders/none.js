// What the fs streams cost by themselves.
import { PassThrough } from 'node:stream';

export const makeKeys = () => null;

export function prepare() {
  const pass = (source) => [source, new PassThrough()];
  return { encrypt: pass, decrypt: pass };
}
