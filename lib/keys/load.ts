import { viewOf } from '../util/bytes.js';
import type { Backend } from '../crypto/backend.js';
import type { Key, KeyInput } from '../types.js';
import { requireOptions } from '../util/arguments.js';
import { copyKey } from './copy.js';
import { LoadedKey, type KeyContext, type KeyParts } from './key.js';
import { readObject } from './parse/object.js';
import { sharedKeyId } from './recipients/aes-kw.js';
import { readSaved } from './parse/text.js';
import { thumbprint } from './thumbprint.js';

// KeyObjects and CryptoKeys never change, so each is read once.
const cache = new WeakMap<object, LoadedKey>();

/** `loadKey` on either back end. */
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
  return readKey(copyKey(input, 'input'), { backend, passphrase });
}

/** Reads a key in any form that users hold. What cannot work is `ERR_SEALPACK_INVALID_KEY`. */
export async function readKey(input: KeyInput, context: KeyContext): Promise<LoadedKey> {
  if (input instanceof LoadedKey) return input;
  if (typeof input === 'string') return identify(await readSaved(input, context), context);
  const bytes = viewOf(input);
  if (bytes) return identify(await readSaved(bytes.slice(), context), context);

  const key = cache.get(input) ?? (await identify(await readObject(input, context), context));
  if (Symbol.toStringTag in input) cache.set(input, key);
  return key;
}

async function identify(parts: KeyParts, { backend }: KeyContext): Promise<LoadedKey> {
  const keyId =
    parts.type === 'aes-kw' ? sharedKeyId(backend, parts) : thumbprint(backend, parts.publicJwk);
  return new LoadedKey(parts, await keyId);
}
