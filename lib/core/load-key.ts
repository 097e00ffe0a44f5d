import type { Backend } from '../crypto/backend.js';
import { readKey } from '../keys/load.js';
import type { Key, KeyInput } from '../types.js';
import { requireKey, requireOptions } from './options.js';

export async function loadKeyWith(
  backend: Backend,
  input: KeyInput,
  options: { passphrase?: string | undefined },
): Promise<Key> {
  requireOptions(options);
  const { passphrase } = options;
  if (passphrase !== undefined && typeof passphrase !== 'string') {
    throw new TypeError('"passphrase" must be a string.');
  }
  return readKey(requireKey(input, 'input'), { backend, passphrase });
}
