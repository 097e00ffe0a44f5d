import type { Backend } from '../crypto/backend.js';
import type { ReadOptions } from '../types.js';
import { HeaderReader } from './header-reader.js';
import { loadKeyring } from './keyring.js';
import type { Secret } from './options.js';

/**
 * A reader with the key code built in. With `import()`, a tool that turns sealpack into CommonJS
 * would load a second copy of it, whose keys and errors the first does not know.
 */
export function createReader(
  backend: Backend,
  options: ReadOptions<never> & Secret,
  use: 'key' | 'no key',
): HeaderReader {
  return new HeaderReader(backend, options, use, loadKeyring);
}
