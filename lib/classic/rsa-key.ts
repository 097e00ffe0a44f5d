import { nodeBackend } from '../node/backend.js';
import { invalidKey, type LoadedKey } from '../keys/key.js';
import { readKey } from '../keys/load.js';
import type { KeyInput } from '../types.js';

/** @throws `INVALID_KEY` unless `input` is an RSA key that can do what `option` needs. */
export async function readRsaKey(input: KeyInput, option: 'to' | 'key'): Promise<LoadedKey> {
  const key = await readKey(input, { backend: nodeBackend });
  if (key.type !== 'rsa') {
    throw invalidKey(`The classic layout needs an RSA key; "${option}" is of type ${key.type}.`);
  }
  return key.forUse(option, 'encrypt', option === 'to' ? 'public' : 'private');
}
